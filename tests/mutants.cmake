# A test linked with one file of the library deliberately broken. It passes by noticing.
function(mutant_test name source library file right wrong symptom)
  set(original ${PROJECT_SOURCE_DIR}/libomshm/${file})
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${original})
  file(READ ${original} text)
  string(REPLACE "${right}" "${wrong}" broken "${text}")
  if(broken STREQUAL text)
    message(FATAL_ERROR "${name}: ${file} no longer has '${right}'")
  endif()
  if(file MATCHES "^list/quick/") # a header, whose guard then keeps the right one out
    string(APPEND broken "#include \"list/quick/quick.c\"\n")
  endif()
  file(WRITE ${CMAKE_CURRENT_BINARY_DIR}/${name}.new "${broken}")
  configure_file(${CMAKE_CURRENT_BINARY_DIR}/${name}.new ${name}.c COPYONLY)
  check_test(${name} "${source};${CMAKE_CURRENT_BINARY_DIR}/${name}.c" ${library})
  set_target_properties(${name} PROPERTIES EXPORT_COMPILE_COMMANDS OFF)
  set_tests_properties(${name} PROPERTIES
                       PASS_REGULAR_EXPRESSION "${symptom}"
                       ENVIRONMENT "OMSHM_TEST_SECONDS=1000;OMSHM_TEST_KILLS=100000;OMSHM_VECTORS=portable")
endfunction()

mutant_test(order_notices_items_relabelled_in_the_wrong_order list/order_test.c omshm_tiny
            list/tree/transfer.c "plan->before ? slot : count - 1 - slot" "plan->before ? count - 1 - slot : slot"
            "out of order")
mutant_test(order_notices_groups_relabelled_in_the_wrong_order list/order_test.c omshm_tiny
            list/tree/labels.c "label < label_at(" "label != label_at("
            "out of order")
mutant_test(linearizability_notices_a_move_that_trusts_an_old_look list/linearizability_test.c
            omshm_crashing_tiny list/move.c "outcome == DONE ? place_confirm(writer, b) : outcome"
            "b->list = a->list, outcome" "not linearizable")
mutant_test(linearizability_notices_a_quick_move_that_trusts_its_label list/linearizability_test.c
            omshm_crashing_tiny list/quick/move.h "lock_try(writer, &target->lock, prospect.lock)"
            "try_group(writer, target)" "not linearizable|damaged|I3")
mutant_test(linearizability_notices_data_that_shows_before_its_value list/linearizability_test.c
            omshm_crashing_tiny records/update.c "pair_make(slot, pair_high(old_body)) | BODY_PENDING"
            "new_body); omi_sleep_ns(100000" "not linearizable")
mutant_test(record_storm_notices_a_journal_that_ignores_its_guard records/record_storm_test.c omshm_tiny
            engine/journal.c "LOAD(word) == LOAD(&slot->guard.value)" "true" "has lost a call|torn|I[68]|I1[23]")
mutant_test(record_storm_notices_a_journal_that_is_not_undone records/record_storm_test.c omshm_tiny
            engine/journal.c "!= 0) == undoes ? word" "!= 0) == undoes && !undoes ? word"
            "has lost a call|torn|I[68]|I1[23]")
mutant_test(quota_notices_credit_revoked_in_a_turn memory/quota_test.c omshm_crashing memory/quota.c
            "turn % 2 == 0 || stands_aside(slot) ||" "true ||" "beyond the limit|I8")
mutant_test(queue_histories_notice_a_pop_that_overlooks_a_merge queues/queue_histories_test.c
            omshm_crashing_tiny queues/pop.c "omi_lane_catch_up(&heap, root);"
            "state_of(heap.lane).count != 0 ? DONE : omi_lane_catch_up(&heap, root);" "not linearizable")
mutant_test(queue_storm_notices_a_meld_left_unfinished queues/queue_storm_test.c omshm_tiny queues/queues.c
            "omi_heap_redo(&arena, queue_slot_of(heir));" "STORE(&queue_slot_of(heir)->redo, 0);" "twice|torn|lost|I1[26]")
mutant_test(batches_notice_a_part_that_does_not_wait "combine/batches_test.c;combine/actors.c"
            omshm_crashing_tiny queues/combining/parts.c "&later," "(later.parts ? NULL : &later)," "out of order|I16")
mutant_test(combine_storm_notices_an_update_beside_a_read "${combine_storm_sources}"
            omshm_crashing_tiny combine/readers.c "FENCED_LOAD(&request->reading) == 0" "true"
            "has overlapped")
mutant_test(storm_notices_a_split_left_unfinished "${storm_sources}" omshm_tiny list/repair.c
            "&& omi_transfer_migrate(heir, subject)" "" "has lost a call|damaged|out of order")
mutant_test(storm_notices_a_handover_left_unfinished "${storm_sources}" omshm_tiny list/tree/nodes.c
            "omi_status omi_handover_finish(struct writer *writer)\n{"
            "omi_status omi_handover_finish(struct writer *writer)\n{ if (writer->calls == 0) STORE(&handover_at(writer->view, writer->owner - 1)->children, 0);"
            "damaged|I20")
set_property(TEST storm_notices_a_handover_left_unfinished APPEND PROPERTY ENVIRONMENT OMSHM_TEST_TREE=1:8:3)
