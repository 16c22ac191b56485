# make            build/srpmd and build/srpmctl
# make demo       the per-flow example in namespaces; KEEP=1 leaves the lab up
# make test       everything; KERNEL=6.12 picks the VM's kernel
# make test-tcp-ao  TCP-AO, under a kernel that it builds the first time
# make quick      the tests that need no VM and take little time
# make bench      the figures of docs/performance.md; ONLY=NAME picks some
# make lint format soak fuzz man install deb clean

PREFIX ?= /usr/local
BUILD ?= build
CLANG ?= clang
BPFTOOL ?= $(shell PATH=$$PATH:/usr/sbin:/sbin command -v bpftool)
PYTHON = /usr/bin/python3 -B
KERNEL ?= 6.1
SUDO := $(if $(filter 0,$(shell id -u)),,sudo --preserve-env=SRPM_VECTORS)
SUBMAKE = $(MAKE) --no-print-directory -s -j$(shell nproc)

CFLAGS ?= -O2 -g -fstack-protector-strong -D_FORTIFY_SOURCE=2
# CI sets WERROR=-Werror. Elsewhere a newer compiler's new warning must not stop the build.
WARNINGS = -Wall -Wextra $(WERROR) -Wshadow -Wno-unused-parameter -Wno-missing-field-initializers
INCLUDES = -D_GNU_SOURCE -Iinclude -Iuser -Inetlink -isystem build
COMPILE = $(CC) -std=gnu11 $(WARNINGS) $(INCLUDES) $(CPPFLAGS) $(CFLAGS) -MMD -MP
BPF_FLAGS = -target bpf -mcpu=v3 -O2 -g $(WARNINGS) -Iinclude -fdebug-prefix-map=$(CURDIR)=. \
	-idirafter /usr/include/$(shell $(CLANG) -print-multiarch)
LDLIBS = -Wl,--as-needed -lbpf -lmnl -levent_core -ljansson -lcap -pthread
SANITIZE = -O1 -g -fno-omit-frame-pointer -fsanitize=address,undefined -fno-sanitize-recover=all

objects = $(patsubst %.c,$(BUILD)/%.o,$(1))
LIBRARY := $(filter-out user/main.c,$(wildcard user/*.c user/*/*.c user/*/*/*.c netlink/*.c))

.PHONY: all demo test test-tcp-ao quick test-programs unit-programs fuzz-programs lint format bench soak fuzz \
	man install deb clean
.DELETE_ON_ERROR:
.SECONDARY:

all: $(BUILD)/srpmd $(BUILD)/srpmctl

$(BUILD)/%.o: %.c
	@mkdir -p $(@D)
	$(COMPILE) -c -o $@ $<

build/srpm.bpf.o: bpf/srpm.bpf.c $(wildcard bpf/*.h) $(wildcard include/*.h)
	@mkdir -p $(@D)
	$(CLANG) $(BPF_FLAGS) -c -o $@.full $<
	$(BPFTOOL) gen object $@ $@.full

build/srpm.skel.h: build/srpm.bpf.o
	$(BPFTOOL) gen skeleton $< name srpm_bpf >$@

$(BUILD)/user/dataplane/ebpf/program.o: build/srpm.skel.h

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
	@$(SUBMAKE) all man
	@$(SANITIZED)
	@tools/build-releases

test: test-programs
	@$(FUZZABLE)
	@$(SUBMAKE) deb >build/deb.log 2>&1 || { cat build/deb.log; exit 1; }
	@$(SUDO) selftests/run --kernel $(KERNEL)

test-tcp-ao:
	@tools/install-deps tcp-ao
	@$(SUBMAKE) all
	@$(SUDO) selftests/run --tcp-ao

quick: test-programs
	@$(SUDO) selftests/run --quick

SECONDS ?= 1200
SEED ?= 1

soak: test-programs
	@$(SUDO) selftests/run --soak $(SECONDS) --seed $(SEED)

fuzz: test-programs
	@$(FUZZABLE)
	@$(SUDO) selftests/run --fuzz $(SECONDS) --seed $(SEED)

bench:
	@tools/install-deps bench
	@$(SUBMAKE) all build/generator build/bare
	@tools/build-releases
	@cd tools && $(SUDO) $(PYTHON) -m bench --kernel $(KERNEL) $(ONLY)

build/generator build/bare: build/%: $(BUILD)/tools/bench/%.o $(BUILD)/libsrpm.a
	$(LINK)

lint:
	@tools/install-deps lint
	@$(SUBMAKE) build/srpm.skel.h
	@tools/lint -std=gnu11 $(INCLUDES)

format:
	git ls-files '*.[ch]' | xargs clang-format -i
	black -q -C -l 100 selftests selftests/run tools tools/demo tools/layers

SHARE = $(DESTDIR)$(PREFIX)/share
UNITDIR ?= $(PREFIX)/lib/systemd/system
ETC = $(DESTDIR)/etc

MANUALS = $(addprefix $(BUILD)/man/,srpmd.8 srpmctl.8 srpmd.conf.5)
$(BUILD)/man/srpmd.8: docs/srpmd.md
$(BUILD)/man/srpmctl.8: docs/cli.md
$(BUILD)/man/srpmd.conf.5: docs/configuration.md

$(MANUALS): tools/packaging/manpage tools/packaging/manpage.awk
	@mkdir -p $(@D)
	tools/packaging/manpage $(@F) $(filter %.md,$^) >$@

man: $(MANUALS)

install: all man
	install -D $(BUILD)/srpmd $(DESTDIR)$(PREFIX)/sbin/srpmd
	install -D $(BUILD)/srpmctl $(DESTDIR)$(PREFIX)/bin/srpmctl
	install -D -m 644 -t $(SHARE)/man/man8 $(filter %.8,$(MANUALS))
	install -D -m 644 -t $(SHARE)/man/man5 $(filter %.5,$(MANUALS))
	install -D -m 644 -t $(SHARE)/doc/srpm/examples tools/packaging/srpmd.conf
	install -D -m 644 tools/packaging/srpmctl.bash $(SHARE)/bash-completion/completions/srpmctl
	ln -sf srpmctl $(SHARE)/bash-completion/completions/srpmd
	install -D -m 644 tools/packaging/rt_protos.conf $(ETC)/iproute2/rt_protos.d/srpm.conf
	sed 's|@PREFIX@|$(PREFIX)|' tools/packaging/srpmd.service.in >$(BUILD)/srpmd.service
	install -D -m 644 -t $(DESTDIR)$(UNITDIR) $(BUILD)/srpmd.service
	test -e $(ETC)/srpm/srpmd.conf || install -D -m 600 -t $(ETC)/srpm tools/packaging/srpmd.conf

# Built in a copy, because dpkg-buildpackage cleans the tree and writes into its parent.
deb:
	@tools/install-deps deb
	rm -rf build/deb
	mkdir -p build/deb/srpm
	cp -R Makefile README.md bpf debian docs include netlink tools user build/deb/srpm
	cd build/deb/srpm && env -u MAKEFLAGS -u MAKELEVEL dpkg-buildpackage -b --no-sign
	rm -rf build/deb/srpm
	@ls build/deb/*.deb

clean:
	rm -rf build

-include $(shell find $(BUILD) -name '*.d' 2>/dev/null)
