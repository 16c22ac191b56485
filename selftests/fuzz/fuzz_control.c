/*
 * The control socket and the HTTP listener. Input without a newline is taken as a
 * command's words.
 */
#include "harness.h"

static void send_words(const uint8_t *data, size_t size)
{
	json_t *request = json_object(), *words = jset_array(request, "command");
	char *copy = xzalloc(size + 1), *rest = memcpy(copy, data, size), *text;

	for (const char *word; (word = strsep(&rest, " "));)
		jappend(words, jtext(word));
	text = json_dumps(request, 0);
	size = strlen(text);
	text[size] = '\n';
	harness_control(text, size + 1, false);
	json_decref(request);
	free(text);
	free(copy);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	const struct control *control = harness_agent()->control;

	if (memchr(data, '\n', size))
		harness_control(data, size, data[0] == 'G');
	else
		send_words(data, size);
	if (control->socket.n_clients || control->metrics.n_clients)
		abort();
	return 0;
}
