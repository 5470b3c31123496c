#include "libcore/decisions/verdict.hpp"

#include <array>
#include <charconv>
#include <csignal>
#include <cstring>

#include <bulkhead/units.hpp>

#include "libcore/values/cause.hpp"

namespace bulkhead::internal {
namespace {

std::string signal_name(int number) {
  const char* name = ::sigabbrev_np(number);
  if (name == nullptr) return "signal " + std::to_string(number);
  return std::string{"SIG"} + name + " (" + ::sigdescr_np(number) + ")";
}

failure over_cap(const evidence& facts) {
  const auto cap = facts.options.memory.value_or(0);
  return {.kind = failure_kind::memory_exceeded,
          .message = "reached its " + format_size(cap) + " cap (" +
                     std::string{to_string(facts.report.cost.mechanism)} +
                     "); raise the memory cap or split the input",
          .detail = {{"cap_bytes", cap}}};
}

std::optional<failure> limit_verdict(const evidence& facts) {
  switch (facts.report.exceeded) {
    case exceeded_limit::memory:
      return over_cap(facts);
    case exceeded_limit::outer_memory:
      return failure{.kind = failure_kind::memory_exceeded,
                     .message =
                         "the kernel killed it because the machine or an enclosing cgroup "
                         "ran out of memory; lower the concurrency or the cap"};
    case exceeded_limit::cpu_time:
      return failure{.kind = failure_kind::cpu_time_exceeded,
                     .message = "used up its " +
                                format_duration(facts.options.cpu_time.value_or(duration{})) +
                                " of CPU time; raise the limit or split the input"};
    case exceeded_limit::processes:
      return failure{.kind = failure_kind::process_limit_exceeded,
                     .message = "grew past its limit of " +
                                std::to_string(facts.options.max_processes.value_or(0)) +
                                " processes; raise the limit"};
    case exceeded_limit::none:
      break;
  }
  const bool allocation_failed =
      facts.last_words && facts.last_words->kind == failure_kind::memory_exceeded;
  if (allocation_failed && facts.options.memory) return over_cap(facts);
  return std::nullopt;
}

/// The last check is the spawner's, at the exit. Without it, a result may be from past a limit.
bool limits_were_checked(const evidence& facts) {
  return facts.report.exit_code || facts.report.signal ||
         (!facts.options.memory && !facts.options.max_processes && !facts.options.cpu_time);
}

failure own_account(const evidence& facts) {
  auto words = *facts.last_words;
  const bool plausible = words.kind == failure_kind::start_failed ||
                         words.kind == failure_kind::version_mismatch ||
                         words.kind == failure_kind::invalid_request;
  if (!plausible) words.kind = failure_kind::runtime_error;
  words.signal = facts.report.signal;
  return words;
}

failure bare_exit(const evidence& facts) {
  const auto& report = facts.report;
  failure crash{.kind = facts.born ? failure_kind::runtime_error : failure_kind::start_failed};
  if (report.signal) {
    crash.message = "killed by " + signal_name(*report.signal);
  } else if (report.exit_code) {
    crash.message = "exited with code " + std::to_string(*report.exit_code);
    if (facts.born && !facts.is_command) crash.message += " before it returned a result";
  } else {
    crash.message = "lost when the process that starts workers died; the next call starts another";
  }
  if (!facts.born) crash.message += " while starting";
  return crash;
}

std::string bad_access_at(std::uint64_t address) {
  // The kernel keeps this much unmapped, and a member of a null object lies within it.
  constexpr std::uint64_t near_null = 65536;
  std::array<char, 16> digits{};
  const std::string text{
      digits.data(), std::to_chars(digits.data(), digits.data() + digits.size(), address, 16).ptr};
  return (address < near_null ? "null pointer dereference at 0x" : "bad access at 0x") + text;
}

/// For a worker that ended by itself.
void explain_crash(failure& crash, const evidence& facts) {
  const auto found = facts.report.crash.value_or(crash_site{});
  if (found.cause) crash.detail = detail_for_cause(*found.cause);
  if (facts.report.dumped_core) {
    crash.message += ", core dumped";
    crash.detail["core_dumped"] = true;
  }
  if (!crash.signal || facts.last_words) return;
  if (found.trigger == crash_trigger::bad_access) {
    crash.message += ": " + bad_access_at(found.fault_address);
  } else if (found.trigger == crash_trigger::stack_overflow) {
    crash.message += ": stack overflow; look for deep recursion or a large local array";
    crash.detail["stack_overflow"] = true;
  } else if (found.trigger == crash_trigger::unseen_fault && facts.born) {
    crash.message +=
        " with no backtrace: a thread that it started ran out of stack, or it blocks or "
        "handles that signal";
  }
}

/// Whether the recorded backtrace explains the verdict. A worker can record one failure, and then
/// be ended for another.
bool shows_why(crash_trigger recorded, const failure& verdict) {
  switch (verdict.kind) {
    case failure_kind::timeout:
    case failure_kind::cpu_time_exceeded:
      return recorded == crash_trigger::inquiry;
    case failure_kind::memory_exceeded:
      return recorded != crash_trigger::inquiry && verdict.signal != SIGKILL;
    case failure_kind::runtime_error:
    case failure_kind::start_failed:
      return recorded != crash_trigger::inquiry &&
             (!verdict.signal || recorded > crash_trigger::exited);
    default:
      return false;
  }
}

}  // namespace

std::optional<failure> judge(const evidence& facts) {
  auto verdict = facts.decided;
  if (!verdict) verdict = facts.report.refusal;
  if (!verdict) verdict = limit_verdict(facts);
  if (!verdict && facts.complete && limits_were_checked(facts)) return std::nullopt;
  const bool crashed = !verdict;
  if (crashed && facts.last_words) {
    verdict = own_account(facts);
  } else {
    if (crashed) verdict = bare_exit(facts);
    verdict->exit_code = facts.report.exit_code;
    verdict->signal = facts.report.signal;
  }
  if (crashed) explain_crash(*verdict, facts);
  if (const auto& found = facts.report.crash; found && shows_why(found->trigger, *verdict)) {
    verdict->backtrace = found->backtrace;
  }
  return verdict;
}

failure cancelled(std::string why) {
  return {.kind = failure_kind::cancelled, .message = std::move(why)};
}

failure deadline_passed() {
  return {.kind = failure_kind::timeout,
          .message = "the deadline passed; allow more time or give it less work",
          .detail = {{"limit", "deadline"}}};
}

failure timed_out(duration limit) {
  return {.kind = failure_kind::timeout,
          .message = "still running after " + format_duration(limit) +
                     "; raise the timeout or split the input",
          .detail = {{"limit", "timeout"}}};
}

failure invalid_request(std::string why) {
  return {.kind = failure_kind::invalid_request, .message = std::move(why)};
}

failure budget_is_taken(std::size_t cap, std::size_t budget, duration waited) {
  const auto what = "other workers left no room for a cap of " + format_size(cap) +
                    " in the memory budget of " + format_size(budget);
  if (waited > duration{}) {
    return {failure_kind::queue_timeout,
            what + " within " + format_duration(waited) + "; raise queue_wait or the budget"};
  }
  return {failure_kind::memory_budget_exceeded,
          what + "; raise the budget, lower the caps, or outside nested work set queue_wait"};
}

failure runtime_gone() {
  return cancelled("the runtime, or its actor system, was destroyed; keep both alive while in use");
}

}  // namespace bulkhead::internal
