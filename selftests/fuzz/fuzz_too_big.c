/* A Packet Too Big. What is taken for the inner packet must lie within the message. */
#include "dataplane/pmtu/pmtu.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct sid_list list = { .sids = { { 0x20, 0x01, 0x0d, 0xb8 } } };
	struct quote quote;

	for (bool read = quote_read(reader_of(data, size), &quote); read;
	     read = quote_descend(&quote)) {
		if (quote.mtu < MIN_IPV6_MTU || quote.outer + quote.inner.left > size)
			abort();
		for (list.count = 0; list.count <= ARRAY_SIZE(list.sids); list.count++)
			quote_matches(&quote, &list);
	}
	return 0;
}
