#pragma once

#include <cstdint>
#include <functional>
#include <memory>

#include "libcore/base/clock.hpp"
#include "libcore/os/file.hpp"

namespace bulkhead::internal {

/// The host's one Asio thread, for timers and descriptors. Callbacks run on it and must be brief.
/// One that is already running can outlast its handle, so they capture nothing that they do not
/// own. Everything here is thread-safe.
class reactor {
  struct loop;

 public:
  /// Cancels when the last copy is dropped.
  using timer = std::shared_ptr<void>;

  /// Owns a descriptor and reports, once for each request, that it is ready.
  class watch {
   public:
    virtual ~watch() = default;
    virtual int descriptor() const = 0;
    virtual void await_readable() = 0;
    virtual void await_writable() = 0;
  };

  reactor();
  reactor(const reactor&) = delete;
  reactor& operator=(const reactor&) = delete;
  ~reactor() { stop(); }

  /// Null for `never`.
  timer at(time_point when, std::function<void()> callback);
  std::shared_ptr<watch> observe(unique_fd file, std::function<void(watch&)> ready);

  /// No callback runs once this returns. Not to be called from one.
  void stop();

 private:
  class descriptor_watch;
  std::shared_ptr<loop> loop_;
};

}  // namespace bulkhead::internal
