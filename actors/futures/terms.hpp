#pragma once

#include <memory>
#include <string>

#include "libcore/base/mutex.hpp"
#include "libcore/os/process_environment.hpp"
#include "libcore/wire/options.hpp"

namespace bulkhead::internal {

/// What an item keeps while it waits, apart from its argument.
struct future_terms {
  time_point deadline;
  /// Without the deadline and the stop token, which tend to differ from item to item.
  std::shared_ptr<const run_options> options;
  std::shared_ptr<const process_environment::note> noted;
};

/// Lets items that are submitted alike, one after another, share the bulk of their terms.
/// Thread-safe.
class terms_keeper {
 public:
  /// Leaves out the stop token. Throws `std::system_error` if the surroundings cannot be read.
  future_terms keep(run_options&& options);

 private:
  std::shared_ptr<const run_options> share(run_options&& options);
  std::shared_ptr<const process_environment::note> share(process_environment::note&& now);

  mutex mutex_;
  std::string latest_encoding_;
  std::shared_ptr<const run_options> latest_options_;
  std::shared_ptr<const process_environment::note> latest_note_;
};

}  // namespace bulkhead::internal
