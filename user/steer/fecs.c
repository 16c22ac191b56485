/* The table of FECs, and the neighbors whose loss they must hear of. */
#include "steer/private.h"

/* What a FEC takes in all later stages, with its policy's records; and each of its members. */
#define FEC_COST 2700
#define MEMBER_COST 600

struct sender {
	struct tree_node node;
	uint32_t slot;
	unsigned int fading; /* families */
	struct subject changed;
	struct steer *steer;
};

_Static_assert(sizeof(struct fec_member) == sizeof(void *) + sizeof(struct rank) + 4,
	       "members are compared as bytes");

static int fec_key_cmp(const void *left, const void *right)
{
	const struct fec_key *a = left, *b = right;
	int order = ORDER(a->count, b->count) ?: ORDER(a->competition, b->competition);

	return order ?: memcmp(a->members, b->members, a->count * sizeof(*a->members));
}

void fec_mark(struct observer *observer)
{
	struct fec *fec = container_of(observer, struct fec, observer);

	queue_add(&fec->steer->dirty, &fec->work);
}

static void sender_release(struct subject *subject)
{
	struct sender *sender = container_of(subject, struct sender, changed);

	if (sender->fading || subject_observed(subject))
		return;
	tree_remove(&sender->steer->senders, sender);
	free(sender);
}

static struct sender *sender_get(struct steer *steer, uint32_t slot)
{
	struct sender *sender = tree_find(&steer->senders, &slot);

	if (!sender) {
		sender = xzalloc(sizeof(*sender));
		*sender = (struct sender){ .slot = slot,
					   .changed.unobserved = sender_release,
					   .steer = steer };
		tree_insert(&steer->senders, sender);
	}
	return sender;
}

void steer_fade(struct steer *steer, uint16_t slot, unsigned int set)
{
	struct sender *sender = sender_get(steer, slot);

	sender->fading |= set;
	steer->has_fading = true;
	subject_changed(&sender->changed);
}

void steer_end_fading(struct steer *steer)
{
	struct sender *sender, *next;

	if (!steer->has_fading)
		return;
	steer->has_fading = false;
	tree_foreach_safe(sender, &steer->senders, next) {
		if (sender->fading)
			subject_changed(&sender->changed);
		sender->fading = 0;
		sender_release(&sender->changed);
	}
}

bool member_is_fading(const struct steer *steer, const struct fec_member *member)
{
	const struct sender *sender = tree_find(&steer->senders, &(uint32_t){ member->sender });

	return sender && sender->fading & BIT(member->family);
}

static struct fec *fec_new(struct steer *steer, const struct fec_key *key)
{
	struct fec *fec = xzalloc(sizeof(*fec) + key->count * sizeof(*key->members));

	fec->key = (struct fec_key){ key->count, key->competition, fec->members };
	fec->steer = steer;
	fec->observer.mark = fec_mark;
	ring_init(&fec->written);
	ring_init(&fec->unwritten);
	for (size_t i = 0; i < key->count; i++) {
		fec->members[i] = key->members[i];
		observe_for_good(&fec->observer, &fec->members[i].path->changed);
		if (fec->members[i].sender)
			observe_for_good(&fec->observer,
					 &sender_get(steer, fec->members[i].sender)->changed);
	}
	return fec;
}

void fecs_init(struct steer *steer)
{
	steer->fecs = TREE_BY(struct fec, key, fec_key_cmp);
	steer->senders = TREE_BY(struct sender, slot, tree_cmp_u32);
	steer->orphans = fec_new(steer, &(struct fec_key){ 0 });
}

/* The routes of one UPDATE nearly always share a FEC, so the last one is tried first. */
struct fec *fec_get(struct steer *steer, const struct fec_key *key)
{
	struct fec *fec = steer->last_fec;

	if (!fec || fec_key_cmp(key, &fec->key))
		fec = tree_find(&steer->fecs, key);
	if (!fec)
		tree_insert(&steer->fecs, fec = fec_new(steer, key));
	if (!fec->refs++)
		fec_mark(&fec->observer);
	return steer->last_fec = fec;
}

void fec_put(struct fec *fec)
{
	if (fec != fec->steer->orphans && !--fec->refs)
		fec_mark(&fec->observer);
}

static size_t cost_of(const struct fec *fec)
{
	return FEC_COST + fec->key.count * MEMBER_COST;
}

void fec_charge(struct fec *fec, struct memory_account *account)
{
	if (fec->payer || !account)
		return;
	fec->payer = account;
	account->refs++;
	account->bytes += cost_of(fec);
}

size_t fec_member_of(const struct fec *fec, const struct service_path *path)
{
	size_t i = 0;

	while (fec->members[i].path != path)
		i++;
	return i;
}

void fec_free(struct fec *fec)
{
	struct steer *steer = fec->steer;

	if (steer->last_fec == fec)
		steer->last_fec = NULL;
	if (fec->payer)
		fec->payer->bytes -= cost_of(fec);
	memory_account_put(fec->payer);
	subject_vanish(&fec->changed);
	queue_cancel(&fec->work);
	queue_cancel(&fec->route_work);
	tree_remove(&steer->fecs, fec);
	observer_clear(&fec->observer);
	vec_free(&fec->paths);
	free(fec);
}
