/* What comes back to a probe. The first octet picks the family. */
#include "oam/echo.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct reader r = reader_of(data, size);
	int family = read_u8(&r) & 1 ? AF_INET6 : AF_INET;
	struct answer answer;

	if (answer_decode(r, family, &answer) &&
	    (!answer.kind || (answer.kind != ANSWER_REPLY && !*answer_text(&answer).s)))
		abort();
	return 0;
}
