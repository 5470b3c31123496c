#pragma once

#include <atomic>
#include <csignal>
#include <functional>
#include <stop_token>
#include <thread>

#include <bulkhead/runtime.hpp>

namespace bulkhead::tools {

/// Turns SIGINT, SIGTERM and SIGHUP into a stop, and Ctrl-Z into a pause of every job. Make it
/// before any thread, which must inherit its signal mask.
class interrupts {
 public:
  /// `shares_terminal`: the job gets Ctrl-C and Ctrl-\ from the terminal itself, and an interactive
  /// one may well go on after them.
  interrupts(runtime& rt, bool shares_terminal);
  interrupts(const interrupts&) = delete;
  interrupts& operator=(const interrupts&) = delete;
  ~interrupts();

  std::stop_token token() const { return stop_.get_token(); }
  void request_stop() { stop_.request_stop(); }
  /// The signal that caused the stop, or 0.
  int signal() const { return signal_; }

 private:
  void listen();
  void suspend();

  runtime& rt_;
  bool shares_terminal_;
  bool ignores_terminal_ = false;
  sigset_t heard_{};
  sigset_t mask_before_{};
  std::stop_source stop_;
  std::atomic<int> signal_ = 0;
  std::atomic<bool> leaving_ = false;
  std::thread listener_;
};

}  // namespace bulkhead::tools
