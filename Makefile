# make            build/srpmd and build/srpmctl
# make demo       the per-flow example in namespaces; KEEP=1 leaves the lab up
# make test       everything; KERNEL=6.12 picks the VM's kernel
# make quick      the tests that need no VM and take little time
# make lint bench soak fuzz install deb clean

PREFIX ?= /usr/local
SYSCONFDIR ?= /etc
BUILD ?= build
CLANG ?= clang
BPFTOOL ?= $(shell PATH=$$PATH:/usr/sbin:/sbin command -v bpftool)
PYTHON = /usr/bin/python3 -B
KERNEL ?= 6.1
SUDO := $(if $(filter 0,$(shell id -u)),,sudo --preserve-env=SRPM_VECTORS)
SUBMAKE = $(MAKE) --no-print-directory -s -j$(shell nproc)

CFLAGS ?= -O2 -g -fstack-protector-strong -D_FORTIFY_SOURCE=2
WARNINGS = -Wall -Wextra -Werror -Wshadow -Wno-unused-parameter -Wno-missing-field-initializers
INCLUDES = -D_GNU_SOURCE -Iinclude -Iuser -Inetlink -isystem build
COMPILE = $(CC) -std=gnu11 $(WARNINGS) $(INCLUDES) $(CPPFLAGS) $(CFLAGS) -MMD -MP
BPF_FLAGS = -target bpf -mcpu=v3 -O2 -g $(WARNINGS) -Iinclude -fdebug-prefix-map=$(CURDIR)=. \
	-idirafter /usr/include/$(shell $(CLANG) -print-multiarch)
LDLIBS = -Wl,--as-needed -lbpf -lmnl -levent_core -ljansson -lcap -pthread
SANITIZE = -O1 -g -fno-omit-frame-pointer -fsanitize=address,undefined -fno-sanitize-recover=all

objects = $(patsubst %.c,$(BUILD)/%.o,$(1))
LIBRARY := $(filter-out user/main.c,$(wildcard user/*.c user/*/*.c netlink/*.c))

.PHONY: all demo test quick test-programs unit-programs fuzz-programs lint format bench soak fuzz \
	install deb clean
.DELETE_ON_ERROR:
.SECONDARY:

all: $(BUILD)/srpmd $(BUILD)/srpmctl

$(BUILD)/%.o: %.c
	@mkdir -p $(@D)
	$(COMPILE) -c -o $@ $<

build/srpm.bpf.o: bpf/srpm.bpf.c $(wildcard bpf/*.h) include/maps.h include/bounds.h
	@mkdir -p $(@D)
	$(CLANG) $(BPF_FLAGS) -c -o $@.full $<
	$(BPFTOOL) gen object $@ $@.full

build/srpm.skel.h: build/srpm.bpf.o
	$(BPFTOOL) gen skeleton $< name srpm_bpf >$@

$(BUILD)/user/dataplane/program.o: build/srpm.skel.h

$(BUILD)/libsrpm.a: $(call objects,$(LIBRARY))
	$(RM) $@
	$(AR) rcs $@ $^

LINK = $(CC) $(CFLAGS) $(LDFLAGS) -o $@ $^ $(LDLIBS)

$(BUILD)/srpmd: $(BUILD)/user/main.o $(BUILD)/libsrpm.a
	$(LINK)

$(BUILD)/srpmctl: $(call objects,$(wildcard tools/srpmctl/*.c)) $(BUILD)/libsrpm.a
	$(LINK)

UNITS = $(patsubst %.c,$(BUILD)/%,$(wildcard selftests/*/test_*.c))
FUZZERS = $(patsubst %.c,$(BUILD)/%,$(wildcard selftests/fuzz/fuzz_*.c))

$(UNITS): %: %.o $(BUILD)/selftests/unit/rig.o $(BUILD)/libsrpm.a
	$(LINK) -lcmocka

$(FUZZERS): %: %.o $(call objects,selftests/fuzz/harness.c selftests/unit/rig.c) $(BUILD)/libsrpm.a
	$(LINK) -fsanitize=fuzzer

unit-programs: all $(UNITS)
fuzz-programs: $(FUZZERS)

SANITIZED = $(SUBMAKE) BUILD=build/san CFLAGS='$(SANITIZE)' unit-programs
FUZZABLE = $(SUBMAKE) BUILD=build/fuzz CC=$(CLANG) CFLAGS='$(SANITIZE) -fsanitize=fuzzer-no-link' \
	fuzz-programs

demo:
	@tools/install-deps demo
	@$(SUBMAKE) all
	@$(SUDO) tools/demo $(if $(KEEP),--keep)

test-programs:
	@tools/install-deps test
	@$(SUBMAKE) all
	@$(SANITIZED)

test: test-programs
	@$(FUZZABLE)
	@$(SUDO) selftests/run --kernel $(KERNEL)

quick: test-programs
	@$(SUDO) selftests/run --quick

SECONDS ?= 1200
SEED ?= 1

soak: test-programs
	@$(SUDO) selftests/run --soak $(SECONDS) --seed $(SEED)

fuzz: test-programs
	@$(FUZZABLE)
	@$(SUDO) selftests/run --fuzz $(SECONDS) --seed $(SEED)

clean:
	rm -rf build

-include $(shell find $(BUILD) -name '*.d' 2>/dev/null)
