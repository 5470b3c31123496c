#include "libcore/wire/options.hpp"

#include <boost/pfr/core.hpp>

#include "libcore/wire/records.hpp"

namespace bulkhead {
namespace {

template <class T>
constexpr bool is_sink = false;
template <class Signature>
constexpr bool is_sink<std::function<Signature>> = true;

template <class Options>
void for_each_option(Options& options, const auto& visit) {
  boost::pfr::for_each_field(options, [&]<class T>(T& field) {
    if constexpr (std::same_as<std::remove_const_t<T>, retry_policy>) {
      boost::pfr::for_each_field(field, [&](auto& part) { visit(part); });
    } else if constexpr (!std::same_as<std::remove_const_t<T>, std::stop_token>) {
      visit(field);
    }
  });
}

}  // namespace

run_options internal::without_sinks(run_options options) {
  for_each_option(options, []<class T>(T& field) {
    if constexpr (is_sink<T>) {
      if (field) field = idle_sink;
    }
  });
  return options;
}

bool internal::has_sinks(const run_options& options) {
  bool found = false;
  for_each_option(options, [&]<class T>(const T& field) {
    if constexpr (is_sink<T>) found = found || field != nullptr;
  });
  return found;
}

void detail::codec<run_options>::write(writer& out, const run_options& options) {
  for_each_option(options, [&]<class T>(const T& field) {
    if constexpr (is_sink<T>) {
      codec<bool>::write(out, static_cast<bool>(field));
    } else {
      codec<T>::write(out, field);
    }
  });
}

run_options detail::codec<run_options>::read(reader& in) {
  auto options = internal::no_options();
  for_each_option(options, [&]<class T>(T& field) {
    if constexpr (is_sink<T>) {
      if (codec<bool>::read(in)) field = internal::idle_sink;
    } else {
      field = codec<T>::read(in);
    }
  });
  // The time that is left until a deadline far below zero would overflow.
  options.deadline = std::max(options.deadline, internal::time_point{});
  return options;
}

}  // namespace bulkhead
