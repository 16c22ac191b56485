/* Taking in a configuration. A large file takes long to read, so a thread does that. */
#include <sys/eventfd.h>
#include <unistd.h>

#include "agent.h"
#include "control/control.h"

struct config *agent_load(const char *file, own_routes *own, config_errors *errors)
{
	struct config *config = config_load(file, errors);

	if (config)
		origin_build(config, own, errors);
	if (!errors->count)
		return config;
	origin_free(own);
	config_free(config);
	return NULL;
}

static bool log_settings_differ(const struct log_settings *a, const struct log_settings *b)
{
	return a->level != b->level || a->color != b->color ||
	       !addr_equal(&a->neighbor, &b->neighbor);
}

void agent_apply(struct agent *agent, struct config *config, own_routes *own,
		 const struct config *old)
{
	if (!old || log_settings_differ(&config->log, &old->log))
		log_set(&config->log);
	agent->view.config = agent->config = config;
	policies_configure(&agent->policies, config, old);
	steer_configure(&agent->steer, config);
	feed_configure(&agent->feed, config);
	speaker_configure(&agent->speaker, config, own);
	reporter_configure(&agent->reporter, config);
	for (enum frr_daemon daemon = 0; daemon < FRR_DAEMONS; daemon++)
		frr_configure(agent->frr[daemon], &config->frr[daemon]);
	dataplane_configure(agent->dp, config);
	sbfd_configure(agent->sbfd, config);
	agent_wake(agent);
}

bool agent_apply_until(struct agent *agent, uint64_t until_us)
{
	while (policies_configure_step(&agent->policies) || steer_configure_step(&agent->steer) ||
	       feed_configure_step(&agent->feed) || speaker_configure_step(&agent->speaker))
		if (now_us() >= until_us)
			return false;
	policies_end_configuring(&agent->policies);
	return true;
}

int agent_listen(struct agent *agent, const struct config *config, struct message *error)
{
	struct message ignored;
	int err = control_serve_metrics(agent->control, &config->metrics, error);

	if (!err && (err = speaker_listen(&agent->speaker, config, error)) &&
	    config != agent->config)
		control_serve_metrics(agent->control, &agent->config->metrics, &ignored);
	return err;
}

static const char *needs_restart(const struct agent *agent, const struct config *new)
{
	const struct config *old = agent->config;

	if ((new->datapath == DATAPATH_NONE) != (old->datapath == DATAPATH_NONE))
		return "changing to or from \"datapath none\" needs a restart";
	if (strcmp(new->user ?: "", old->user ?: "") != 0)
		return "changing \"user\" needs a restart";
	if (!dataplane_supports(agent->dp, new->datapath))
		return "\"datapath kernel\" needs a kernel with seg6 and MPLS";
	return NULL;
}

/* It only reads what nothing but a reload changes. */
static void *load_in_thread(void *arg)
{
	struct agent *agent = arg;
	struct reload *reload = &agent->reload;

	reload->config = agent_load(agent->config->file, &reload->own, &reload->errors);
	origin_spare_unchanged(&reload->own, &agent->speaker.own);
	if (reload->config && reload->serving.commit) {
		reload->config->normal_form = config_text(reload->config, false);
		config_find_delta(reload->config, agent->config);
	}
	if (reload->config && reload->serving.preview)
		config_compare(agent->config, reload->config, &reload->changes);
	eventfd_write(reload->loaded_fd, 1);
	return NULL;
}

static void begin(struct agent *agent)
{
	agent->reload.begun = agent->reload.asked;
	agent->reload.serving = agent->reload.next;
	agent->reload.next = (struct reload_wishes){ 0 };
	agent->reload.thread = thread_start(load_in_thread, agent);
}

static void free_retired(void *arg)
{
	struct reload *reload = arg;
	struct config *last = reload->retired.items[reload->retired.count - 1];

	if (!config_free_step(last)) {
		config_free(last);
		reload->retired.count--;
	}
	if (reload->retired.count)
		timer_start(&reload->freeing, 0);
}

static void discard(struct reload *reload)
{
	origin_free(&reload->own);
	if (reload->config) {
		*vec_add(&reload->retired) = reload->config;
		timer_ensure(&reload->freeing, 0);
	}
	config_errors_free(&reload->errors);
	config_changes_free(&reload->changes);
	reload->config = NULL;
	reload->ended = reload->begun;
}

/* What only this agent and its kernel can say against a file. */
static void judge(const struct agent *agent, struct reload *reload)
{
	const struct config *new = reload->config;
	const char *restart = new ? needs_restart(agent, new) : NULL;
	struct message error = new && !restart ? ao_obstacle(new) : message("%s", restart ?: "");

	if (*error.s)
		config_error_add(&reload->errors, agent->config, 0, error.s);
}

/* Changes nothing unless the whole file is good. */
static void commit(struct agent *agent, struct reload *reload)
{
	struct config *old = agent->config, *new = reload->config;
	struct message error;

	if (!reload->errors.count && agent_listen(agent, new, &error))
		config_error_add(&reload->errors, old, 0, error.s);
	if (reload->errors.count) {
		vec_foreach(found, &reload->errors)
			log_error("%s", found->text);
		log_error("reload failed; the configuration is unchanged");
		return;
	}
	agent_apply(agent, new, &reload->own, old);
	reload->config = old;
	reload->applying = true;
}

static void end(struct agent *agent)
{
	struct reload *reload = &agent->reload;

	if (reload->serving.commit)
		control_reloaded(agent->control, reload->begun, &reload->errors);
	discard(reload);
	if (reload->asked != reload->ended)
		begin(agent);
	else if (reload->on_end)
		reload->on_end();
}

void reload_continue(struct agent *agent, uint64_t until_us)
{
	if (!agent_apply_until(agent, until_us))
		return;
	agent->reload.applying = false;
	log_info("configuration reloaded");
	end(agent);
}

static void loaded(void *arg)
{
	struct agent *agent = arg;
	struct reload *reload = &agent->reload;
	eventfd_t count;

	if (eventfd_read(reload->loaded_fd, &count))
		return;
	pthread_join(reload->thread, NULL);
	judge(agent, reload);
	if (reload->serving.preview)
		control_previewed(agent->control, reload->begun, &reload->errors, reload->config,
				  &reload->changes);
	if (reload->serving.commit)
		commit(agent, reload);
	if (!reload->applying)
		end(agent);
}

unsigned int agent_reload(void *arg, bool dry_run)
{
	struct agent *agent = arg;
	struct reload *reload = &agent->reload;

	*(dry_run ? &reload->next.preview : &reload->next.commit) = true;
	if (reload->asked++ == reload->ended)
		begin(agent);
	return reload->asked;
}

void reload_init(struct agent *agent)
{
	if ((agent->reload.loaded_fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC)) < 0)
		must_have(NULL);
	timer_init_reader(&agent->reload.reader, agent->base, agent->reload.loaded_fd, loaded,
			  agent);
	timer_init(&agent->reload.freeing, agent->base, free_retired, &agent->reload);
}

void reload_free(struct agent *agent)
{
	struct reload *reload = &agent->reload;

	if (reload->applying)
		agent_apply_until(agent, UINT64_MAX);
	else if (reload->begun != reload->ended)
		pthread_join(reload->thread, NULL);
	discard(reload);
	vec_foreach(config, &reload->retired)
		config_free(*config);
	vec_free(&reload->retired);
	timer_free(&reload->freeing);
	timer_free(&reload->reader);
	close(reload->loaded_fd);
}
