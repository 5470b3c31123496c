#include "libcore/worker/recorder.hpp"

#include <dlfcn.h>
#include <sys/auxv.h>
#include <ucontext.h>
#include <unwind.h>

#include <algorithm>
#include <csetjmp>
#include <cstring>

#include "libcore/symbols/build_id.hpp"
#include "libcore/wire/crash_record.hpp"
#include "libcore/worker/interrupted_call.hpp"

namespace bulkhead::internal::recorder {
namespace {

struct attachment {
  channel_header* header = nullptr;
  std::uintptr_t outermost_frame = 0;
};

/// Points to a thread-local, whose page a fork copies anyway. Writing a global would cost a fault.
attachment* current = nullptr;
pid_t parent_of_workers = 0;

std::atomic<pid_t> recording_thread = 0;
sigjmp_buf recovery;

bool is_main_thread() { return ::gettid() == ::getpid(); }

std::span<const ElfW(Phdr)> segments_of(const dl_find_object& module) {
  if (module.dlfo_link_map->l_prev == nullptr) {
    return {reinterpret_cast<const ElfW(Phdr)*>(::getauxval(AT_PHDR)), ::getauxval(AT_PHNUM)};
  }
  const auto* start = static_cast<const char*>(module.dlfo_map_start);
  if (std::memcmp(start, ELFMAG, SELFMAG) != 0) return {};
  const auto& header = *reinterpret_cast<const ElfW(Ehdr)*>(start);
  return {reinterpret_cast<const ElfW(Phdr)*>(start + header.e_phoff), header.e_phnum};
}

/// One walk up the stack. The record is whole after each step, since the next may fault.
class stack_walk {
 public:
  /// Without a return address, it starts where a signal struck.
  stack_walk(crash_record& record, const void* return_address,
             std::initializer_list<const void*> entrances)
      : record_{record},
        first_{reinterpret_cast<std::uintptr_t>(return_address)},
        entrances_{entrances.begin(), entrances.size()} {
    record_.call_count = record_.module_count = 0;
  }

  void add(std::uintptr_t address) {
    dl_find_object module;
    const bool is_known = ::_dl_find_object(reinterpret_cast<void*>(address), &module) == 0;
    const auto number = is_known ? number_of(module) : recorded_trace::no_module;
    if (number != recorded_trace::no_module) address -= module.dlfo_link_map->l_addr;
    record_.call_modules[record_.call_count] = number;
    record_.call_offsets[record_.call_count] = address;
    ++record_.call_count;
  }

  void run() {
    ::_Unwind_Backtrace(
        [](_Unwind_Context* frame, void* self) {
          return static_cast<stack_walk*>(self)->step(frame) ? _URC_NO_REASON : _URC_END_OF_STACK;
        },
        this);
  }

 private:
  bool step(_Unwind_Context* frame) {
    int was_interrupted = 0;
    const std::uintptr_t address = ::_Unwind_GetIPInfo(frame, &was_interrupted);
    if (address == 0 || ++steps_ > 2 * recorded_trace::most_calls) return false;
    has_begun_ = has_begun_ || (first_ != 0 ? address == first_ : was_interrupted != 0);
    if (!has_begun_) return true;
    if (on_main_stack_ && ::_Unwind_GetCFA(frame) > current->outermost_frame) return false;

    const auto* function = reinterpret_cast<const void*>(::_Unwind_GetRegionStart(frame));
    if (std::ranges::find(entrances_, function) != entrances_.end()) {
      record_.call_count = 0;
    } else {
      // A return address may already belong to the next line, or the next function.
      add(was_interrupted != 0 ? address : address - 1);
    }
    return record_.call_count < recorded_trace::most_calls;
  }

  std::uint8_t number_of(const dl_find_object& module) {
    const link_map* loaded = module.dlfo_link_map;
    for (std::size_t number = 0; number < record_.module_count; ++number) {
      if (modules_[number] == loaded) return static_cast<std::uint8_t>(number);
    }
    if (record_.module_count == modules_.size()) return recorded_trace::no_module;
    auto& entry = record_.modules[record_.module_count];
    const auto id = build_id_in(segments_of(module), loaded->l_addr);
    entry.build_id_size =
        static_cast<std::uint8_t>(id.copy(entry.build_id.data(), entry.build_id.size()));
    entry.is_program = loaded->l_prev == nullptr ? 1 : 0;
    entry.path_start = paths_size_;
    entry.path_size = static_cast<std::uint16_t>(std::string_view{loaded->l_name}.copy(
        record_.paths.data() + paths_size_, record_.paths.size() - paths_size_));
    paths_size_ += entry.path_size;
    modules_[record_.module_count] = loaded;
    return static_cast<std::uint8_t>(record_.module_count++);
  }

  crash_record& record_;
  std::uintptr_t first_;
  std::span<const void* const> entrances_;
  bool on_main_stack_ = is_main_thread();
  bool has_begun_ = false;
  std::size_t steps_ = 0;
  std::array<const link_map*, recorded_trace::most_modules> modules_{};
  std::uint16_t paths_size_ = 0;
};

/// Waits while another thread is recording, since this thread's crash would cut that short.
bool take_turn() {
  constexpr timespec nap{.tv_sec = 0, .tv_nsec = 1'000'000};
  for (int naps = 0; naps < 2000; ++naps) {
    pid_t holder = 0;
    if (recording_thread.compare_exchange_strong(holder, ::gettid())) return true;
    if (holder == ::gettid()) break;
    ::nanosleep(&nap, nullptr);
  }
  return false;
}

void record_once(crash_trigger why, const auto& fill) {
  const int error = errno;
  if (auto* header = attached(); header != nullptr && take_turn()) {
    if (header->recorded <= crash_trigger::exited) {
      header->recorded = why;
      if (sigsetjmp(recovery, 1) == 0) fill(channel::crash_record_of(*header));
    }
    recording_thread = 0;
  }
  errno = error;
}

/// A fault between the stack pointer and the frames above it can only be the stack's own end.
bool has_overflowed(const interrupted_call& call, std::uintptr_t fault) {
  constexpr std::uintptr_t reach = 65536;  // Of red zones and stack probes.
  constexpr std::uintptr_t largest_frame = std::uintptr_t{1} << 30U;
  const auto pointer = call.stack_pointer();
  if (!call.is_handled_on_another_stack() || pointer < reach || fault < pointer - reach)
    return false;
  if (!is_main_thread()) return fault < pointer + reach;
  return fault < std::min(current->outermost_frame, pointer + largest_frame);
}

}  // namespace

void prepare(pid_t spawner) {
  static thread_local attachment storage;
  current = &storage;
  parent_of_workers = spawner;
}

void attach(channel_header& header, const void* outermost_frame) {
  *current = {&header, reinterpret_cast<std::uintptr_t>(outermost_frame)};
}

void detach() { *current = {}; }

channel_header* attached() {
  return current != nullptr && ::getppid() == parent_of_workers ? current->header : nullptr;
}

void record_call(crash_trigger why, const void* return_address,
                 std::initializer_list<const void*> entrances) {
  // On another thread, the exception comes from a task of a runtime that the worker has made.
  if (why == crash_trigger::thrown && !is_main_thread()) return;
  record_once(why,
              [&](crash_record& record) { stack_walk{record, return_address, entrances}.run(); });
}

void record_crash(const siginfo_t* signal, void* context) {
  if (attached() == nullptr) return;
  // A handler of the user's that passes the signal on may leave these out.
  const bool has_address = signal != nullptr && context != nullptr &&
                           (signal->si_signo == SIGSEGV || signal->si_signo == SIGBUS) &&
                           signal->si_code > 0 && signal->si_code != SI_KERNEL;
  if (!has_address) return record_call(crash_trigger::signalled);
  const auto fault = reinterpret_cast<std::uintptr_t>(signal->si_addr);
  interrupted_call call{*static_cast<ucontext_t*>(context)};
  const bool jumped_astray = call.instruction() == fault;
  const bool overflowed = !jumped_astray && has_overflowed(call, fault);
  const auto why = overflowed ? crash_trigger::stack_overflow : crash_trigger::bad_access;
  record_once(why, [&](crash_record& record) {
    record.fault_address = fault;
    stack_walk walk{record, nullptr, {}};
    if (jumped_astray) {
      // No unwinding table covers such an address.
      walk.add(fault);
      call.pretend_to_be_in_caller();
    }
    walk.run();
  });
}

void recover() {
  if (recording_thread == ::gettid()) siglongjmp(recovery, 1);
}

}  // namespace bulkhead::internal::recorder
