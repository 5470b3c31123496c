#include "libcore/worker/exit_tools.hpp"

#include <dlfcn.h>
#include <link.h>

#include <span>
#include <thread>

extern "C" {
/// GCC's list of the modules that have counters yet to be written.
struct gcov_module_list {
  unsigned version;
  void* volatile first;
};
[[gnu::weak]] extern gcov_module_list __gcov_master;
[[gnu::weak]] void __gcov_dump();
[[gnu::weak]] int __lsan_do_recoverable_leak_check();
}

namespace bulkhead::internal {
namespace {

bool has_time_for_leak_check = true;

using finalizer = void (*)();

std::span<const finalizer> finalizers_of_module_at(void* address) {
  dl_find_object module;
  if (::_dl_find_object(address, &module) != 0) return {};
  const finalizer* first = nullptr;
  std::size_t count = 0;
  for (const auto* entry = module.dlfo_link_map->l_ld; entry->d_tag != DT_NULL; ++entry) {
    if (entry->d_tag == DT_FINI_ARRAYSZ) count = entry->d_un.d_val / sizeof(finalizer);
    if (entry->d_tag != DT_FINI_ARRAY) continue;
    first = reinterpret_cast<const finalizer*>(module.dlfo_link_map->l_addr + entry->d_un.d_ptr);
  }
  return {first, count};
}

/// GCC links `__gcov_dump` only into programs that call it, and hides the rest of libgcov. What is
/// left is the finalizer that writes a module's counters and takes it off the list. Its priority is
/// a reserved one, which puts it ahead of all the program's own in the array.
void write_gcc_counters() {
  while (void* const module = __gcov_master.first) {
    for (const finalizer finish : finalizers_of_module_at(module)) {
      finish();
      if (__gcov_master.first != module) break;
    }
    if (__gcov_master.first == module) return;
  }
}

/// The check starts a process that traces this one, and perhaps another that names the frames.
bool can_check_for_leaks(const run_options& options) {
  constexpr std::size_t processes_needed = 3;
  return has_time_for_leak_check && !options.confine &&
         options.max_processes.value_or(processes_needed) >= processes_needed;
}

}  // namespace

bool has_exit_tools() {
  return &__gcov_dump != nullptr || &__gcov_master != nullptr ||
         &__lsan_do_recoverable_leak_check != nullptr;
}

bool asks_for_release(const run_options& options) {
  return &__lsan_do_recoverable_leak_check != nullptr && (options.memory || options.cpu_time);
}

void prepare_leak_check(channel_header& header, const run_options& options, cap_guard& guard) {
  if (&__lsan_do_recoverable_leak_check == nullptr) return;
  // An item that has thrown is not finished until its worker is, so its time is still running.
  has_time_for_leak_check = header.farewell != 0 || header.timed == 0;
  if (!asks_for_release(options)) return;
  // Check now: once the limits are lifted, the spawner ignores the peak at the exit.
  if (guard.active()) guard.exit_if_over_cap();
  header.awaits_release = 1;
  while (header.awaits_release != 0) std::this_thread::sleep_for(std::chrono::milliseconds{1});
}

void run_exit_tools(const run_options& options) {
  if (&__gcov_dump != nullptr) {
    __gcov_dump();
  } else if (&__gcov_master != nullptr) {
    write_gcc_counters();
  }
  if (&__lsan_do_recoverable_leak_check != nullptr && can_check_for_leaks(options)) {
    __lsan_do_recoverable_leak_check();
  }
}

}  // namespace bulkhead::internal
