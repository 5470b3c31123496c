# Only the header: the library is loaded at run time, where there is one.
find_path(BULKHEAD_SD_BUS_INCLUDE_DIR systemd/sd-bus.h)
if(NOT BULKHEAD_SD_BUS_INCLUDE_DIR)
  message(FATAL_ERROR "Bulkhead needs systemd/sd-bus.h; install libsystemd-dev or systemd-devel.")
endif()
target_include_directories(bulkhead SYSTEM PRIVATE ${BULKHEAD_SD_BUS_INCLUDE_DIR})

bulkhead_sources(bulkhead cgroup
  clone_into.cpp delegation.cpp home.cpp job_cgroup.cpp oom_evidence.cpp probe.cpp user_bus.cpp
  user_manager.cpp)
