target_compile_definitions(bulkhead PRIVATE
  BULKHEAD_FIRST_CAF_TYPE_ID=${BULKHEAD_FIRST_CAF_TYPE_ID})

bulkhead_sources(bulkhead boost host/reactor.cpp)
bulkhead_sources(bulkhead run
  host/engine.cpp host/pass_through.cpp host/spawner_link.cpp run/client.cpp run/event_batch.cpp
  run/local_executor.cpp run/local_placement.cpp run/nested_run.cpp run/runner.cpp runtime/runtime.cpp)
bulkhead_sources(bulkhead worker
  worker/connection.cpp worker/handle.cpp worker/host_end.cpp
  worker/output_capture.cpp worker/session.cpp worker/spec.cpp worker/worker_actor.cpp)
bulkhead_sources(bulkhead pool
  pool/acquisition.cpp pool/call.cpp pool/member.cpp pool/policy.cpp pool/pool.cpp
  pool/pool_actor.cpp pool/tenancy.cpp)
bulkhead_sources(bulkhead stage caf/cell.cpp caf/mail.cpp caf/stage.cpp)
bulkhead_sources(bulkhead embedding
  caf/actor_api.cpp caf/call_ticket.cpp caf/plain_request.cpp caf/resumption.cpp caf/server.cpp
  supervise/child_handle.cpp supervise/supervisor_actor.cpp supervise/tree.cpp)
