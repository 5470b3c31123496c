#include "libcore/wire/options.hpp"

#include <boost/pfr/core.hpp>

#include "libcore/wire/records.hpp"

namespace bulkhead {
namespace {

template <class T>
constexpr bool is_sink = false;
template <class Event>
constexpr bool is_sink<std::function<void(Event)>> = true;

}  // namespace

run_options internal::without_sinks(run_options options) {
  boost::pfr::for_each_field(options, []<class T>(T& field) {
    if constexpr (is_sink<T>) {
      if (field) field = idle_sink;
    }
  });
  return options;
}

void detail::codec<run_options>::write(writer& out, const run_options& options) {
  boost::pfr::for_each_field(options, [&]<class T>(const T& field) {
    if constexpr (is_sink<T>) {
      codec<bool>::write(out, static_cast<bool>(field));
    } else if constexpr (!std::same_as<T, std::stop_token>) {
      codec<T>::write(out, field);
    }
  });
}

run_options detail::codec<run_options>::read(reader& in) {
  auto options = internal::no_options();
  boost::pfr::for_each_field(options, [&]<class T>(T& field) {
    if constexpr (is_sink<T>) {
      if (codec<bool>::read(in)) field = internal::idle_sink;
    } else if constexpr (!std::same_as<T, std::stop_token>) {
      field = codec<T>::read(in);
    }
  });
  return options;
}

}  // namespace bulkhead
