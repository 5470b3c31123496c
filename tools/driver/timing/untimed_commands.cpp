#include "tools/driver/timing/untimed_commands.hpp"

#include <condition_variable>
#include <mutex>
#include <thread>

#include <bulkhead/command.hpp>

#include "tools/common/text.hpp"

namespace bulkhead::tools {

/// A job's outcome comes only when its last process has gone. So the job runs on a thread, and an
/// outer shell prints the exit status as soon as the line itself has ended.
class untimed_commands::shell {
 public:
  shell(runtime& rt, const run_options& limits, const std::string& line)
      : thread_{[this, &rt, &limits, line](const std::stop_token& done_with) {
          std::stop_source stop;
          const auto pass_on = [&] { stop.request_stop(); };
          const std::stop_callback on_interrupt{limits.stop, pass_on};
          const std::stop_callback on_destruction{done_with, pass_on};
          auto options = limits;
          options.stop = stop.get_token();
          run(rt, std::move(options), line);
        }} {}

  std::optional<failure> verdict() {
    std::unique_lock lock{mutex_};
    changed_.wait(lock, [this] { return has_ended_ || status_.ends_with('\n'); });
    // The job's own ending should not fall into the run that is timed next.
    changed_.wait_for(lock, std::chrono::milliseconds{100}, [this] { return has_ended_; });
    if (!status_.ends_with('\n')) {
      return error_.value_or(failure{.message = "ended without an exit status"});
    }
    if (status_ == "0\n") return std::nullopt;
    return failure{.message = "exited with code " + status_.substr(0, status_.size() - 1) +
                              "; run it alone to see its output, or add `|| true`"};
  }

  bool has_ended() {
    const std::scoped_lock lock{mutex_};
    return has_ended_;
  }

 private:
  void run(runtime& rt, run_options options, const std::string& line) {
    options.on_output = [this](const output_chunk& chunk) {
      const std::scoped_lock lock{mutex_};
      if (!chunk.is_stderr) status_ += chunk.bytes;
      changed_.notify_all();
    };
    const auto done = rt.run(
        exec,
        {.argv = {"/bin/sh", "-c", R"(/bin/sh -c "$1" >/dev/null 2>&1; echo $?)", "sh", line}},
        options);
    const std::scoped_lock lock{mutex_};
    if (!done) error_ = done.error();
    has_ended_ = true;
    changed_.notify_all();
  }

  std::mutex mutex_;
  std::condition_variable changed_;
  std::string status_;
  std::optional<failure> error_;
  bool has_ended_ = false;
  std::jthread thread_;
};

untimed_commands::untimed_commands(runtime& rt, const run_options& limits)
    : rt_{rt},
      limits_{.deadline = limits.deadline,
              .stop = limits.stop,
              .kill_grace = limits.kill_grace,
              .confine = limits.confine,
              .linger = std::chrono::years{1},
              .on = limits.on} {}

untimed_commands::~untimed_commands() = default;

std::optional<failure> untimed_commands::run(const std::string& option, const std::string& line) {
  if (line.empty()) return std::nullopt;
  auto error = lingering_.emplace_back(std::make_unique<shell>(rt_, limits_, line))->verdict();
  std::erase_if(lingering_, [](const auto& one) { return one->has_ended(); });
  if (error) error->message = option + " " + shell_quoted(line) + ": " + error->message;
  return error;
}

}  // namespace bulkhead::tools
