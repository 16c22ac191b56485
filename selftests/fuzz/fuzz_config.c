/* The configuration. What loads must print in a form that loads to the same, and must evaluate. */
#include "../unit/rig.h"
#include "bgp/rib/origin.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void check_printed(const struct config *config)
{
	char *first = config_text(config, true), *second;
	struct rig *rig = rig_new(first);

	second = config_text(rig->config, true);
	if (strcmp(first, second) != 0)
		abort();
	free(rig_describe(rig));
	rig_reload(rig, "");
	rig_free(rig);
	free(first);
	free(second);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	config_errors errors = { 0 };
	struct config *config = config_parse("input", data, size, &errors);
	own_routes own = { 0 };

	if (!config == !errors.count)
		abort();
	if (config) {
		origin_build(config, &own, &errors);
		check_printed(config);
	}
	origin_free(&own);
	config_errors_free(&errors);
	config_free(config);
	return 0;
}
