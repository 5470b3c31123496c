#include "libcore/spawner/inquiry.hpp"

#include <charconv>
#include <csignal>
#include <system_error>

#include "libcore/process/cpu_meter.hpp"
#include "libcore/wire/crash_record.hpp"

namespace bulkhead::internal {
namespace {

constexpr duration between_looks = std::chrono::microseconds{500};
constexpr duration time_to_answer = std::chrono::milliseconds{3};
/// For a worker that is waiting for a CPU. This delays nothing: it needs a CPU to die, too.
constexpr duration time_to_get_a_cpu = std::chrono::milliseconds{100};

bool lists_inquiry_signal(std::string_view status, std::string_view key) {
  const auto line = status.find(key);
  if (line == std::string_view::npos) return false;
  std::uint64_t signals = 0;
  std::from_chars(status.data() + line + key.size(), status.data() + status.size(), signals, 16);
  return (signals >> (inquiry_signal - 1) & 1U) != 0;
}

}  // namespace

std::unique_ptr<inquiry> inquiry::open(pid_t worker, int channel_file, bool only_if_timed) {
  std::unique_ptr<inquiry> made;
  try {
    made = std::make_unique<inquiry>(worker, channel_file);
  } catch (const std::system_error&) {
    return nullptr;
  }
  auto& header = made->shared_.header();
  // A constructor's limit is known only to the host.
  if (only_if_timed && header.timed == 0 && header.born != 0) return nullptr;
  const auto status = read_proc(worker, "status");
  if (!lists_inquiry_signal(status, "\nSigCgt:\t") || lists_inquiry_signal(status, "\nSigBlk:\t")) {
    return nullptr;
  }
  made->asked_at_ = clock::now();
  made->next_look_ = made->asked_at_ + between_looks;
  made->cpu_then_ = own_cpu_time(worker).value_or(duration{});
  header.inquiry = inquiry_step::asked;
  if (::tgkill(worker, worker, inquiry_signal) != 0) return nullptr;
  return made;
}

bool inquiry::is_over(time_point now) {
  if (shared_.header().inquiry != inquiry_step::asked) return true;
  if (now < next_look_) return false;
  next_look_ = now + between_looks;
  if (now - asked_at_ < time_to_answer) return false;
  return now - asked_at_ >= time_to_get_a_cpu ||
         own_cpu_time(worker_).value_or(duration{}) - cpu_then_ >= time_to_answer ||
         read_proc(worker_, "status").find("\nState:\tR") == std::string::npos;
}

}  // namespace bulkhead::internal
