#pragma once

#include "libcore/base/mutex.hpp"
#include "libcore/os/process_environment.hpp"
#include "libcore/wire/options.hpp"
#include "libcore/wire/records.hpp"

namespace bulkhead::internal {

/// The options and the process environment that an item was submitted with.
struct saved_settings {
  time_point deadline = never;
  /// Without the deadline and the stop token, which tend to differ from item to item.
  std::shared_ptr<const run_options> options;
  std::shared_ptr<const process_environment::note> environment;
};

/// Lets consecutive items with equal settings share one copy of them. Thread-safe.
class settings_cache {
 public:
  /// Leaves out the stop token. Throws `std::system_error` if the environment cannot be read.
  saved_settings save(run_options&& options) {
    const auto deadline = std::exchange(options.deadline, never);
    options.stop = {};
    auto environment = process_environment::note::take();
    auto encoding = encoding_of(options);
    const scoped_lock lock{mutex_};
    if (!latest_.environment || *latest_.environment != environment) {
      latest_.environment = std::make_shared<process_environment::note>(std::move(environment));
    }
    if (encoding.empty()) {
      return {deadline, std::make_shared<run_options>(std::move(options)), latest_.environment};
    }
    if (encoding != latest_encoding_) {
      latest_.options = std::make_shared<run_options>(std::move(options));
      latest_encoding_ = std::move(encoding);
    }
    return {deadline, latest_.options, latest_.environment};
  }

 private:
  /// Empty if options that encode alike could still differ.
  static std::string encoding_of(const run_options& options) {
    try {
      return has_sinks(options) ? "" : detail::encode(options, own_limits);
    } catch (const detail::codec_error&) {
      return "";  // Its run will say why.
    }
  }

  mutex mutex_;
  saved_settings latest_ GUARDED_BY(mutex_);
  std::string latest_encoding_ GUARDED_BY(mutex_);
};

}  // namespace bulkhead::internal
