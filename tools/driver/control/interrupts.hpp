#pragma once

#include <atomic>
#include <csignal>
#include <cstdint>
#include <stop_token>
#include <thread>

#include <bulkhead/runtime.hpp>

namespace bulkhead::tools {

/// Added to an exit status of 128 + n: the driver is to die of the signal instead. That is how a
/// shell learns that Ctrl-C was meant for the whole script.
inline constexpr int fatally = 0x100;

/// Ends the process with an exit status, which may include `fatally`. Runs no destructor.
[[noreturn]] void end_with(int status);

/// Passes on the signals that ask for an end, as a stop, and turns Ctrl-Z into a pause of every
/// job. Make it before any thread, which must inherit its signal mask.
class interrupts {
 public:
  enum class terminal_use : std::uint8_t {
    ours,
    /// The job gets Ctrl-C and Ctrl-\ itself, and an interactive one may well go on after them.
    shared,
    /// Also, the driver has a clock to watch while the job is stopped for using the terminal.
    shared_and_timed,
  };

  explicit interrupts(runtime& rt, terminal_use use = terminal_use::ours);
  interrupts(const interrupts&) = delete;
  interrupts& operator=(const interrupts&) = delete;
  ~interrupts() { stop_listening(); }

  std::stop_token token() const { return stop_.get_token(); }
  void request_stop() { stop_.request_stop(); }
  /// Whether a signal has caused the stop, and the exit status that says so.
  bool happened() const { return status_ != 0; }
  int exit_status() const { return status_; }
  /// That signal, unless it was a Ctrl-C; or 0.
  int signal_from_elsewhere() const;
  /// A signal has arrived, and the thread that listens has yet to take it.
  bool has_unheard_signal() const;

  /// Signals work as usual afterwards.
  void stop_listening();
  /// Whether the job was sent a Ctrl-C by the terminal. Final only after that.
  bool job_got_ctrl_c() const { return job_got_ctrl_c_; }

 private:
  void listen();
  void on_request_to_end(const siginfo_t& info);
  void on_ctrl_z();
  void on_background_use_of_terminal(int number);

  runtime& rt_;
  terminal_use use_;
  bool ignores_ctrl_c_ = false;
  bool is_hurried_ = false;
  std::atomic<bool> job_got_ctrl_c_ = false;
  bool job_awaits_terminal_ = false;
  sigset_t heard_{};
  sigset_t mask_before_{};
  std::stop_source stop_;
  std::atomic<int> status_ = 0;
  std::atomic<bool> leaving_ = false;
  std::thread listener_;
};

}  // namespace bulkhead::tools
