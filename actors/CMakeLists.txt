target_compile_definitions(bulkhead PRIVATE
  BULKHEAD_FIRST_CAF_TYPE_ID=${BULKHEAD_FIRST_CAF_TYPE_ID})

# Only the header: the library is loaded when a state file is first opened.
find_path(BULKHEAD_SQLITE_INCLUDE_DIR sqlite3.h)
if(NOT BULKHEAD_SQLITE_INCLUDE_DIR)
  message(FATAL_ERROR "Bulkhead needs sqlite3.h; install libsqlite3-dev or sqlite-devel.")
endif()
target_include_directories(bulkhead SYSTEM PRIVATE ${BULKHEAD_SQLITE_INCLUDE_DIR})

bulkhead_sources(bulkhead state
  state/file_claim.cpp state/sqlite.cpp state/state_file.cpp state/state_table.cpp)
bulkhead_sources(bulkhead boost waiting/reactor.cpp)
bulkhead_sources(bulkhead base
  base/actor_set.cpp base/binding.cpp base/blocking_scope.cpp base/mail.cpp)
bulkhead_sources(bulkhead worker
  core/runtime_core.cpp core/pass_through.cpp core/printer.cpp core/spawner_client.cpp
  core/spawner_set.cpp core/worker_directory.cpp worker/worker_channel.cpp worker/followed_streams.cpp
  worker/control.cpp worker/handle.cpp worker/host_end.cpp worker/output_capture.cpp worker/session.cpp
  worker/command_input.cpp worker/kind.cpp worker/spec.cpp worker/worker_actor.cpp)
bulkhead_sources(bulkhead run
  run/client.cpp run/event_batch.cpp run/executor_source.cpp run/local_executor.cpp
  run/local_source.cpp run/nested_run.cpp run/node_executor.cpp run/remote_run.cpp run/reruns.cpp
  run/runner.cpp run/slot_claim.cpp runtime/runtime.cpp)
bulkhead_sources(bulkhead nodes
  nodes/agent_contact.cpp nodes/bootstrap.cpp nodes/bundle.cpp nodes/cluster.cpp nodes/dialling.cpp
  nodes/fetched_files.cpp nodes/file_sender.cpp nodes/launcher.cpp nodes/launchers.cpp
  nodes/multiplexer.cpp nodes/node_error.cpp nodes/node_link.cpp nodes/protocol.cpp
  nodes/remote_shell.cpp nodes/installation.cpp nodes/node_cache.cpp nodes/slurm_details.cpp
  nodes/slurm_nodes.cpp nodes/allocation_watch.cpp)
bulkhead_sources(bulkhead agent
  agent/agent.cpp agent/init.cpp agent/job_folder.cpp agent/lease_service.cpp agent/run_service.cpp
  agent/workplace.cpp)
bulkhead_sources(bulkhead futures
  futures/future.cpp futures/future_queue.cpp futures/submitted_future.cpp
  futures/submission.cpp placement/absent_nodes.cpp placement/decision.cpp
  placement/machine_history.cpp placement/reservations.cpp placement/survey.cpp)
bulkhead_sources(bulkhead pool
  pool/acquisition.cpp pool/call.cpp pool/lease_state.cpp pool/policy.cpp pool/pool.cpp
  pool/pool_actor.cpp pool/pool_worker.cpp pool/remote_connection.cpp pool/remote_worker.cpp
  pool/shared_argument.cpp pool/worker_key.cpp)
bulkhead_sources(bulkhead router
  router/direct_links.cpp router/frames.cpp router/lifecycle.cpp router/mailboxes.cpp
  router/member_terms.cpp router/members.cpp router/probes.cpp router/recovery.cpp
  router/requests.cpp router/router.cpp router/timers.cpp router/groups.cpp router/keys.cpp
  router/names.cpp router/saved_states.cpp)
bulkhead_sources(bulkhead refs
  refs/caf_exposure.cpp refs/caf_messages.cpp refs/caf_proxy.cpp refs/host_endpoint.cpp
  refs/key_keeper.cpp refs/spawning.cpp)
bulkhead_sources(bulkhead mailbox mailbox/mailbox.cpp mailbox/pending_call.cpp)
bulkhead_sources(bulkhead embed
  embed/actor_api.cpp embed/call_relay.cpp embed/incoming_call.cpp embed/intake.cpp
  embed/network_frames.cpp embed/outgoing_call.cpp embed/plain_request.cpp embed/resumption.cpp
  embed/server.cpp)
bulkhead_sources(bulkhead supervise
  supervise/child_handle.cpp supervise/child_starts.cpp supervise/command_child.cpp supervise/recipes.cpp
  supervise/supervisor.cpp supervise/supervisor_actor.cpp supervise/supervisor_orders.cpp
  supervise/tree.cpp)
