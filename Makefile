# Shortcuts that also install missing packages on Debian and Ubuntu. The build itself is CMake's.
BUILD ?= build
JOBS ?= $(shell nproc)
# Many tests mostly sleep.
TEST_JOBS ?= 3
BUILD_PACKAGES = gcc libc6-dev cmake pkg-config liburcu-dev libxxhash-dev libhwloc-dev libjansson-dev
TEST_PACKAGES = check python3 python3-dev
LONG_TEST_PACKAGES = dpkg-dev file g++ git spin valgrind
MAKEFLAGS += --no-print-directory

.PHONY: all configure demo test test-long clean
.NOTPARALLEL:

all: configure
	cmake --build $(BUILD) -j $(JOBS)

configure:
	@scripts/install-packages $(BUILD_PACKAGES)
	cmake -S . -B $(BUILD) -DOMSHM_TESTS=OFF

demo: configure
	cmake --build $(BUILD) -j $(JOBS) --target demo_programs
	@examples/demo.sh $(BUILD)/bin

test:
	@scripts/install-packages $(BUILD_PACKAGES) $(TEST_PACKAGES)
	cmake -S . -B $(BUILD) -DOMSHM_TESTS=ON -DOMSHM_PYTHON=ON -DOMSHM_LONG_TESTS=OFF
	cmake --build $(BUILD) -j $(JOBS)
	cd $(BUILD) && ctest --output-on-failure --no-tests=error -j $(TEST_JOBS) -LE long

test-long:
	@scripts/install-packages $(BUILD_PACKAGES) $(TEST_PACKAGES) $(LONG_TEST_PACKAGES)
	cmake -S . -B $(BUILD) -DOMSHM_TESTS=ON -DOMSHM_PYTHON=ON -DOMSHM_LONG_TESTS=ON
	cmake --build $(BUILD) -j $(JOBS)
	cd $(BUILD) && ctest --output-on-failure --no-tests=error -j $(TEST_JOBS) -L long

clean:
	rm -rf $(BUILD)
