set(OMSHM_DATA ${PROJECT_SOURCE_DIR}/../shared/data CACHE PATH
    "Folder of the real traces and graphs; the tests that need them skip without it")

add_compile_options(-Wno-error) # OMSHM_WERROR is for the product

set(fixtures OMSHM_FIXTURES="${CMAKE_CURRENT_SOURCE_DIR}/fixtures")

add_library(test_support STATIC
            support/board.c support/confine.c support/harness.c support/history.c support/image.c
            support/main.c support/model.c support/queue_model.c support/samples.c support/storm.c)
target_include_directories(test_support PUBLIC support ../libomshm/include)
target_link_libraries(test_support PUBLIC PkgConfig::CHECK Threads::Threads)
target_compile_definitions(test_support PUBLIC OMSHM_DATA="${OMSHM_DATA}" ${fixtures})
# Check's own macros do not pass these.
target_compile_options(test_support PUBLIC -Wno-pedantic -Wno-format-extra-args)

# The library built another way, for tests only.
omshm_set_vector_flags()
function(library_variant name)
  add_library(${name} STATIC ${OMSHM_SOURCES})
  target_link_libraries(${name} PUBLIC omshm_internal)
  target_compile_definitions(${name} PUBLIC ${ARGN})
  target_compile_options(${name} PRIVATE $<$<CONFIG:RelWithDebInfo>:-g1>) # which compiles faster
  set_target_properties(${name} PROPERTIES EXPORT_COMPILE_COMMANDS OFF)
endfunction()

foreach(ranges "" _tiny)
  library_variant(omshm_crashing${ranges} OMSHM_CRASH_POINTS $<$<BOOL:${ranges}>:OMSHM_TINY_RANGES>)
  target_sources(omshm_crashing${ranges} PRIVATE
                 support/crash_points.c support/endings.c support/holder.c)
  target_link_libraries(omshm_crashing${ranges} PRIVATE test_support)
endforeach()

if(OMSHM_SANITIZE MATCHES address) # whose builds are slow, and unarmed crash points change nothing
  add_library(omshm_tiny ALIAS omshm_crashing_tiny)
else()
  library_variant(omshm_tiny OMSHM_TINY_RANGES)
endif()

function(check_test name source library)
  add_executable(${name} ${source})
  target_link_libraries(${name} PRIVATE test_support ${library})
  set_target_properties(${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})
  add_test(NAME ${name} COMMAND ${name})
  set_tests_properties(${name} PROPERTIES SKIP_RETURN_CODE 77)
endfunction()

# The folders are the library's. A test is named after its file, without the folder.
foreach(test segment/segment segment/users engine/threads snapshot/snapshot list/batch
             list/era list/model list/order list/section list/trace api/arguments api/damage
             records/records records/record_model records/record_storm queues/queues
             queues/queue_model queues/queue_storm combine/combining_queue snapshot/handles api/limits
             list/cursor lists/list_model lists/list_storm)
  get_filename_component(topic ${test} NAME)
  check_test(${topic} ${test}_test.c omshm)
endforeach()
set(storm_sources engine/storm_test.c engine/storm_worker.c)
check_test(storm "${storm_sources}" omshm)
foreach(topic damage era snapshot) # these know the stored layout
  target_include_directories(${topic} PRIVATE ../libomshm)
endforeach()
if(OMSHM_HWLOC)
  check_test(numa segment/numa_test.c omshm)
  target_link_libraries(numa PRIVATE PkgConfig::OMSHM_HWLOC ${CMAKE_DL_LIBS})
endif()
target_link_libraries(segment PRIVATE PkgConfig::OMSHM_URCU)
foreach(test engine/threads snapshot/snapshot list/batch list/model list/order list/trace
             records/record_model records/record_storm queues/queue_model queues/queue_storm
             list/cursor lists/list_model lists/list_storm)
  get_filename_component(topic ${test} NAME)
  check_test(${topic}_tiny ${test}_test.c omshm_tiny)
endforeach()
check_test(storm_tiny "${storm_sources}" omshm_tiny)
# The tests above use the processor's best vectors, and these the lesser ones, if it has them.
foreach(vectors portable avx2)
  foreach(test batch_tiny model_tiny)
    add_test(NAME ${test}_on_${vectors} COMMAND ${test})
    set_tests_properties(${test}_on_${vectors} PROPERTIES
                         ENVIRONMENT OMSHM_VECTORS=${vectors} SKIP_RETURN_CODE 77)
  endforeach()
endforeach()
# Every released call works on a segment with records too.
if(NOT OMSHM_SANITIZE)
  foreach(test batch_tiny model_tiny section storm_tiny threads_tiny)
    add_test(NAME ${test}_with_records COMMAND ${test})
    set_tests_properties(${test}_with_records PROPERTIES ENVIRONMENT OMSHM_TEST_FEATURES=16)
  endforeach()
endif()
check_test(crash engine/crash_test.c omshm_crashing_tiny)
target_sources(crash PRIVATE
               engine/crash_cases.c engine/crash_scenes.c records/crash_scenes.c queues/crash_scenes.c
               combine/crash_scenes.c combine/actors.c combine/ledger.c memory/crash_cases.c
               lists/crash_scenes.c snapshot/tides.c records/time_scenes.c support/clock.c)
target_include_directories(crash PRIVATE engine snapshot)
check_test(linearizability list/linearizability_test.c omshm_crashing_tiny)
check_test(queue_histories queues/queue_histories_test.c omshm_crashing_tiny)
foreach(test engine/death engine/leaving engine/waiting list/mix list/tree memory/quota
             memory/room records/claims records/races queues/progress lists/lists lists/ranks api/watch)
  get_filename_component(topic ${test} NAME)
  check_test(${topic} ${test}_test.c omshm_crashing)
endforeach()
target_link_options(watch PRIVATE LINKER:--wrap=omi_futex_wake)
foreach(topic reclaim walk)
  check_test(${topic} "list/${topic}_test.c;support/ghosts.c" omshm_crashing)
endforeach()
check_test(batches "combine/batches_test.c;combine/actors.c" omshm_crashing_tiny)
check_test(combine "combine/combine_test.c;combine/ledger.c" omshm)
check_test(saving "combine/saving_test.c;combine/ledger.c" omshm)
set(combine_storm_sources combine/combine_storm_test.c combine/ledger.c)
check_test(combine_storm "${combine_storm_sources}" omshm_crashing_tiny)
check_test(mix_tiny list/mix_test.c omshm_crashing_tiny)
foreach(test mix mix_tiny)
  target_link_options(${test} PRIVATE
                      LINKER:--wrap=omi_now_ns,--wrap=omi_sleep_ns,--wrap=omi_futex_wait,--wrap=omi_random)
endforeach()
check_test(migrate "migrate/migrate_test.c;migrate/contents.c" omshm_crashing)
foreach(ranges "" _tiny)
  check_test(copy${ranges} "snapshot/copy_test.c;snapshot/tides.c" omshm_crashing${ranges})
  check_test(tide_storm${ranges} "memory/tide_storm_test.c;snapshot/tides.c" omshm_crashing${ranges})
  target_include_directories(tide_storm${ranges} PRIVATE snapshot)
endforeach()
check_test(times "records/times_test.c;support/clock.c" omshm_crashing)
target_link_options(times PRIVATE LINKER:--wrap=omi_futex_wait,--wrap=omi_wall_ns,--wrap=omi_trim_in_passing)
foreach(ranges "" _tiny)
  check_test(time_model${ranges} "records/time_model_test.c;support/clock.c" omshm${ranges})
  check_test(time_storm${ranges} "records/time_storm_test.c;support/clock.c" omshm${ranges})
endforeach()
check_test(container segment/container_test.c omshm_crashing)
check_test(structure "engine/structure_test.c;engine/bank.c" omshm_crashing)
set_tests_properties(crash death PROPERTIES COST 1000)
if(OMSHM_LONG_TESTS)
  library_variant(omshm_portable OMSHM_TINY_RANGES OMSHM_PORTABLE)
  check_test(model_without_vectors list/model_test.c omshm_portable)
  check_test(queue_model_without_assembly queues/queue_model_test.c omshm_portable)
  include(mutants.cmake)
endif()
if(NOT OMSHM_SANITIZE)
  add_test(NAME crash_at_every_11th_store COMMAND crash)
  set_tests_properties(crash_at_every_11th_store PROPERTIES ENVIRONMENT OMSHM_TEST_SLOWDOWN=11 COST 1000)
endif()
# A sanitizer makes each fork slow, the more so the more freed memory it keeps. These tests end with
# attachments open.
if(OMSHM_SANITIZE)
  get_property(queue_models DIRECTORY PROPERTY TESTS)
  list(FILTER queue_models INCLUDE REGEX "^queue_model")
  set_tests_properties(crash death container damage snapshot snapshot_tiny storm storm_tiny
                       structure leaving waiting reclaim walk mix mix_tiny records claims races
                       record_storm record_storm_tiny queues ${queue_models} queue_storm
                       queue_storm_tiny progress batches combine combine_storm combining_queue
                       tree handles saving migrate quota room copy copy_tiny tide_storm tide_storm_tiny
                       list_model list_model_tiny list_storm list_storm_tiny
                       times time_model time_model_tiny time_storm time_storm_tiny
                       PROPERTIES
                       ENVIRONMENT "OMSHM_TEST_SLOWDOWN=7;ASAN_OPTIONS=detect_leaks=0:quarantine_size_mb=2")
endif()
set_tests_properties(threads threads_tiny PROPERTIES LABELS threaded)

# The list's tests on a tree, which is SHAPE:K:DEPTH in numbers.
function(on_tree shape tree)
  foreach(test ${ARGN})
    add_test(NAME ${test}_on_${shape} COMMAND ${test})
    get_test_property(${test} ENVIRONMENT inherited)
    list(FILTER inherited EXCLUDE REGEX NOTFOUND)
    set_tests_properties(${test}_on_${shape} PROPERTIES SKIP_RETURN_CODE 77
                         ENVIRONMENT "OMSHM_TEST_TREE=${tree};OMSHM_TEST_SECONDS=2;${inherited}")
  endforeach()
endfunction()
set(on_every_shape model_tiny order_tiny storm_tiny linearizability list_model_tiny list_storm_tiny)
on_tree(fan_outs_of_2 1:8:3 ${on_every_shape} record_storm_tiny time_storm_tiny)
if(NOT OMSHM_SANITIZE)
  on_tree(fan_outs_of_2 1:8:3 batch_tiny threads_tiny section mix_tiny record_model_tiny time_model_tiny)
  on_tree(uniform 1 model order storm lists)
  on_tree(exponential 2:16 ${on_every_shape} crash)
  on_tree(hybrid 3:81:4 ${on_every_shape} crash)
endif()

# release/run feeds this one.
add_executable(wrecks EXCLUDE_FROM_ALL migrate/wrecks_test.c migrate/contents.c)
target_link_libraries(wrecks PRIVATE test_support omshm_tiny)
set_target_properties(wrecks PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})

# Never built. It tells the linter how to compile the files that no other target shows it.
add_library(lint_only OBJECT EXCLUDE_FROM_ALL
            migrate/wreck_sender.c support/crash_points.c support/endings.c support/holder.c
            musl/glibc_names.c musl/host.c musl/main.c segment/cgroup_test.c segment/mempolicy_test.c
            segment/no_proc_test.c engine/core_dump_test.c hosting/plugin.c hosting/plugins_test.c
            hosting/scarcity_test.c memory/full_test.c memory/growth_test.c memory/trim_test.c)
target_include_directories(lint_only PRIVATE engine)
target_compile_definitions(lint_only PRIVATE OMSHM_PLUGINS="")
target_link_libraries(lint_only PRIVATE test_support omshm_crashing_tiny)

if(NOT OMSHM_SANITIZE) # sanitizers need terabytes of address space, large stacks and /proc
  foreach(test segment/cgroup segment/no_proc engine/core_dump memory/full memory/growth memory/trim)
    get_filename_component(topic ${test} NAME)
    check_test(${topic} ${test}_test.c omshm_crashing)
  endforeach()
  check_test(mempolicy segment/mempolicy_test.c omshm_static)
  target_link_options(mempolicy PRIVATE LINKER:--wrap=sysconf,--wrap=madvise)
  check_test(scarcity hosting/scarcity_test.c "omshm;PkgConfig::OMSHM_URCU")
  foreach(plugin first second dynamic)
    add_library(${plugin}_plugin MODULE hosting/plugin.c)
    target_link_libraries(${plugin}_plugin PRIVATE
                          $<IF:$<STREQUAL:${plugin},dynamic>,omshm,omshm_static>)
  endforeach()
  add_executable(plugins hosting/plugins_test.c)
  add_dependencies(plugins first_plugin second_plugin dynamic_plugin)
  target_compile_definitions(plugins PRIVATE OMSHM_PLUGINS="${CMAKE_LIBRARY_OUTPUT_DIRECTORY}")
  target_compile_options(plugins PRIVATE -Wno-pedantic -Wno-format-extra-args)
  target_link_libraries(plugins PRIVATE PkgConfig::CHECK Threads::Threads ${CMAKE_DL_LIBS} rt)
  set_target_properties(plugins PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})
  add_test(NAME plugins COMMAND plugins)

  find_program(VALGRIND valgrind)
  foreach(topic arguments batch model section segment)
    add_test(NAME ${topic}_under_valgrind
             COMMAND ${VALGRIND} -q --error-exitcode=1 --leak-check=full --fair-sched=yes
                     $<TARGET_FILE:${topic}>)
    set_tests_properties(${topic}_under_valgrind PROPERTIES
                         ENVIRONMENT OMSHM_TEST_SLOWDOWN=10 DISABLED $<NOT:$<BOOL:${VALGRIND}>>)
  endforeach()
  foreach(topic order segment trace)
    add_test(NAME ${topic}_in_1_GB_of_address_space
             COMMAND sh -c "ulimit -v 976562 && exec \"$0\"" $<TARGET_FILE:${topic}>)
    set_tests_properties(${topic}_in_1_GB_of_address_space PROPERTIES SKIP_RETURN_CODE 77)
  endforeach()
endif()

find_program(SPIN spin)
foreach(file list/order.pml list/order_in_tree.pml list/shortcut.pml engine/sleepers.pml
             engine/gate.pml engine/takeover.pml memory/quota.pml memory/trim.pml snapshot/copy.pml
             queues/merge.pml combine/requests.pml combine/readers.pml)
  get_filename_component(model ${file} NAME_WE)
  add_test(NAME spin_${model} COMMAND support/verify-model ${file}
           WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})
  if(OMSHM_SANITIZE OR NOT SPIN)
    set_tests_properties(spin_${model} PROPERTIES DISABLED ON)
  endif()
endforeach()

if(OMSHM_SANITIZE MATCHES fuzzer-no-link)
  add_custom_target(fuzzers)
  foreach(target segment snapshot segment_records snapshot_records segment_queues snapshot_queues
                 segment_tree snapshot_tree segment_lists snapshot_lists migrate)
    string(REGEX REPLACE "_.*" "" folder ${target})
    set(source ${folder}/${folder}_fuzz.c)
    set(runs 20000)
    if(target MATCHES "snapshot_(queues|lists)")
      set(source snapshot/patched_fuzz.c)
    elseif(target MATCHES "segment_(queues|tree|lists)|migrate") # whose images are much larger
      set(runs 5000)
    endif()
    add_executable(${target}_fuzz ${source} support/image.c)
    target_include_directories(${target}_fuzz PRIVATE support ../libomshm)
    target_compile_definitions(${target}_fuzz PRIVATE ${fixtures}
                               FUZZ_RECORDS=$<STREQUAL:${target},${folder}_records>
                               FUZZ_QUEUES=$<STREQUAL:${target},${folder}_queues>
                               FUZZ_LISTS=$<STREQUAL:${target},${folder}_lists>
                               FUZZ_TREE=$<STREQUAL:${target},${folder}_tree>)
    target_link_libraries(${target}_fuzz PRIVATE omshm_static -fsanitize=fuzzer)
    set_target_properties(${target}_fuzz PROPERTIES
                          RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})
    add_dependencies(fuzzers ${target}_fuzz)
    add_test(NAME ${target}_fuzz
             COMMAND ${target}_fuzz -seed=1 -runs=${runs} -max_len=256 -len_control=20 -timeout=60)
  endforeach()
endif()

add_test(NAME layers COMMAND ./layers_test.sh WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})

# The programs and the Python package, as real processes.
find_package(Python3 3.10 COMPONENTS Interpreter)
function(script_test name folder topic)
  add_test(NAME ${name}
           COMMAND ${CMAKE_COMMAND} -E env OMSHM_BIN=${CMAKE_RUNTIME_OUTPUT_DIRECTORY}
                   OMSHM_SOURCE=${PROJECT_SOURCE_DIR} OMSHM_DATA=${OMSHM_DATA}
                   PYTHONPATH=${PROJECT_BINARY_DIR}/python:${CMAKE_CURRENT_SOURCE_DIR}/programs
                   PYTHONDONTWRITEBYTECODE=1 ${Python3_EXECUTABLE} -m unittest -v ${topic}_test
           WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR}/${folder})
  set_tests_properties(${name} PROPERTIES DISABLED $<NOT:$<BOOL:${Python3_FOUND}>>)
endfunction()
foreach(topic admin cache connected daemon detector files graph items listing mst priority queue schedule shell)
  script_test(${topic} programs ${topic})
endforeach()
script_test(list_programs programs lists)
set_tests_properties(listing PROPERTIES RUN_SERIAL ON)
if(OMSHM_SANITIZE) # under which a program takes long to start
  set_tests_properties(files PROPERTIES ENVIRONMENT OMSHM_TEST_FILES=80)
endif()
if(OMSHM_HWLOC)
  script_test(bench programs bench)
endif()
if(NOT OMSHM_SANITIZE)
  script_test(install programs install)
endif()
if(OMSHM_PYTHON AND NOT OMSHM_SANITIZE)
  foreach(topic cache list memo process queue)
    script_test(python_${topic} python ${topic})
  endforeach()
  script_test(guides programs guides)
endif()

# `make test` leaves these to `make test-long`, and so stays short.
get_property(long DIRECTORY PROPERTY TESTS)
list(FILTER long INCLUDE REGEX
     "^(crash|bench|install)$|^spin_|_notices?_|_under_valgrind$|_on_(uniform|exponential|hybrid)$|_in_1_GB|_without_")
set_tests_properties(${long} PROPERTIES LABELS long)
