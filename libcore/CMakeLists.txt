target_compile_definitions(bulkhead PRIVATE BULKHEAD_VERSION="${PROJECT_VERSION}")
target_link_libraries(bulkhead PRIVATE ${BULKHEAD_BOOST_PROCESS})

# Only the header: the library is loaded at run time, where there is one.
find_path(BULKHEAD_SD_BUS_INCLUDE_DIR systemd/sd-bus.h)
if(NOT BULKHEAD_SD_BUS_INCLUDE_DIR)
  message(FATAL_ERROR "Bulkhead needs systemd/sd-bus.h; install libsystemd-dev or systemd-devel.")
endif()
target_include_directories(bulkhead SYSTEM PRIVATE ${BULKHEAD_SD_BUS_INCLUDE_DIR})

# Likewise. It is loaded when a backtrace is first read.
find_path(BULKHEAD_LIBDW_INCLUDE_DIR elfutils/libdwfl.h)
if(NOT BULKHEAD_LIBDW_INCLUDE_DIR)
  message(FATAL_ERROR "Bulkhead needs elfutils/libdwfl.h; install libdw-dev or elfutils-devel.")
endif()
target_include_directories(bulkhead SYSTEM PRIVATE ${BULKHEAD_LIBDW_INCLUDE_DIR})

bulkhead_sources(bulkhead core
  values/cause.cpp values/comparison.cpp values/node_name.cpp values/text.cpp values/units.cpp
  wire/channel.cpp wire/codec.cpp wire/control.cpp wire/frame.cpp wire/messages.cpp
  wire/options.cpp wire/packet_socket.cpp wire/shared_memory.cpp wire/sleeper.cpp
  registry/registry.cpp
  decisions/growth.cpp decisions/mechanisms.cpp decisions/verdict.cpp slots/slot_pool.cpp
  slots/slot_table.cpp jobserver/client.cpp jobserver/make_flags.cpp jobserver/server.cpp)
bulkhead_sources(bulkhead os
  os/descriptors.cpp os/file.cpp os/mounts.cpp os/process_limit.cpp os/process_environment.cpp
  process/activity.cpp process/call_script.cpp process/cpu_meter.cpp process/handle.cpp
  process/memory.cpp process/own_program.cpp process/tree.cpp confine/attribute_broker.cpp
  confine/attribute_call.cpp confine/confine.cpp confine/scratch_folder.cpp confine/syscall_filter.cpp
  confine/writable_places.cpp)
bulkhead_sources(bulkhead cgroup
  cgroup/delegation.cpp cgroup/home.cpp cgroup/job_cgroup.cpp cgroup/oom_evidence.cpp
  cgroup/probe.cpp cgroup/usable.cpp cgroup/user_bus.cpp cgroup/user_manager.cpp)
bulkhead_sources(bulkhead child
  worker/birth.cpp worker/cap_guard.cpp worker/exec.cpp worker/reload.cpp worker/static_state.cpp
  worker/worker_end.cpp worker/worker_loop.cpp worker/worker_port.cpp
  spawner/job.cpp spawner/job_meter.cpp spawner/orphans.cpp spawner/spawner.cpp spawner/warden.cpp
  worker/crash_handlers.cpp worker/exit_tools.cpp worker/recorder.cpp worker/thrown.cpp
  worker/title.cpp spawner/inquiry.cpp spawner/crash_reader.cpp spawner/job_table.cpp
  worker/direct_start.cpp spawner/early_warden.cpp worker/exit_handlers.cpp)
bulkhead_sources(bulkhead messaging
  messaging/actor_ref.cpp messaging/dispatch.cpp messaging/endpoint.cpp messaging/endpoint_waits.cpp
  messaging/future_state.cpp messaging/inbox.cpp messaging/names.cpp messaging/outbox.cpp
  messaging/poller.cpp
  messaging/reply_future.cpp messaging/sender.cpp messaging/wait_graph.cpp wire/direct_link.cpp
  wire/doorbell.cpp wire/router_link.cpp wire/routing.cpp decisions/deadlock.cpp
  worker/actor_loop.cpp worker/pending_reply.cpp worker/served_message.cpp
  worker/saved_state.cpp worker/worker_messaging.cpp)
bulkhead_sources(bulkhead observer worker/throw_observer.cpp)
bulkhead_sources(bulkhead symbols
  symbols/debug_link.cpp symbols/module_file.cpp symbols/resolve.cpp symbols/stack_trace.cpp)
bulkhead_sources(bulkhead boost process/launch.cpp)
