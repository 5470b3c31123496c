target_compile_definitions(bulkhead PRIVATE BULKHEAD_VERSION="${PROJECT_VERSION}")
target_link_libraries(bulkhead PRIVATE $<BUILD_INTERFACE:Boost::headers> ${BULKHEAD_BOOST_PROCESS})

bulkhead_sources(bulkhead core
  mechanisms.cpp registry.cpp slots.cpp text.cpp units.cpp verdict.cpp
  wire/channel.cpp wire/codec.cpp wire/control.cpp wire/frame.cpp wire/packet_socket.cpp
  wire/sleeper.cpp)
bulkhead_sources(bulkhead os os/own_program.cpp os/process_handle.cpp os/process_limit.cpp)
bulkhead_sources(bulkhead os
  os/activity.cpp os/attribute_call.cpp os/cgroup_mounts.cpp os/confine.cpp os/cpu_meter.cpp
  os/cpus.cpp os/descriptors.cpp os/file.cpp os/ledger.cpp os/memory.cpp os/process_tree.cpp
  os/surroundings.cpp os/syscall_filter.cpp os/writable_places.cpp)
add_subdirectory(cgroup)
bulkhead_sources(bulkhead boost wire/options.cpp os/launch.cpp)
bulkhead_sources(bulkhead child
  child/attribute_broker.cpp child/birth.cpp child/cap_guard.cpp child/exec.cpp child/init.cpp
  child/job.cpp child/job_meter.cpp child/orphans.cpp child/reload.cpp
  child/scratch_folder.cpp child/spawner.cpp
  child/static_state.cpp child/warden.cpp child/worker_end.cpp child/worker_loop.cpp
  child/worker_port.cpp)
