#include "actors/futures/terms.hpp"

#include "libcore/wire/records.hpp"

namespace bulkhead::internal {
namespace {

/// Empty if options that encode alike could still differ.
std::string encoding_of(const run_options& options) {
  try {
    return has_sinks(options) ? "" : detail::encode(options, own_limits);
  } catch (const detail::codec_error&) {
    return "";  // Its run will say why.
  }
}

}  // namespace

future_terms terms_keeper::keep(run_options&& options) {
  const auto deadline = std::exchange(options.deadline, never);
  options.stop = {};
  return {deadline, share(std::move(options)), share(process_environment::note::take())};
}

std::shared_ptr<const run_options> terms_keeper::share(run_options&& options) {
  auto encoding = encoding_of(options);
  if (encoding.empty()) return std::make_shared<run_options>(std::move(options));
  const scoped_lock lock{mutex_};
  if (encoding != latest_encoding_) {
    latest_options_ = std::make_shared<run_options>(std::move(options));
    latest_encoding_ = std::move(encoding);
  }
  return latest_options_;
}

std::shared_ptr<const process_environment::note> terms_keeper::share(
    process_environment::note&& now) {
  const scoped_lock lock{mutex_};
  if (!latest_note_ || *latest_note_ != now) {
    latest_note_ = std::make_shared<process_environment::note>(std::move(now));
  }
  return latest_note_;
}

}  // namespace bulkhead::internal
