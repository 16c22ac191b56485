/* The words of an LSP as isisd prints it. */
#include "frr/lsp_text.h"

const char *after(const char *line, const char *label)
{
	return strncmp(line, label, strlen(label)) ? NULL : line + strlen(label);
}

uint32_t number_after(const char *line, const char *label)
{
	const char *at = strstr(line, label);

	return at ? strtoul(at + strlen(label), NULL, 10) : 0;
}

struct addr address_in(const char *text)
{
	struct addr addr;

	return addr_parse(message("%.*s", (int)strcspn(text, " ,/"), text).s, &addr) ?
		       (struct addr){ 0 } :
		       addr;
}

struct igp_node id_in(const struct reading *r, const char *text, size_t octets)
{
	struct igp_node id = node_of(r, 0, 0);

	for (size_t i = 0; i < octets; i++, text += 2) {
		text += i && *text == '.';
		if (text_hex_digit(text[0]) < 0 || text_hex_digit(text[1]) < 0)
			return node_of(r, 0, 0);
		id.id[i] = text_hex_digit(text[0]) << 4 | text_hex_digit(text[1]);
	}
	id.len = id.id[SYSTEM_ID_SIZE] ? SYSTEM_ID_SIZE + 1 : SYSTEM_ID_SIZE;
	return id;
}
