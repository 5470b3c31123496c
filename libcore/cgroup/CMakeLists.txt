bulkhead_sources(bulkhead cgroup home.cpp job_cgroup.cpp probe.cpp)
