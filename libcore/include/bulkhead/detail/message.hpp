#pragma once

#include <exception>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>

#include <bulkhead/detail/codec.hpp>

// A message is one whole value. A string is its own message, so a large one is never copied.
namespace bulkhead::detail {

/// The message for `value`. The view points into `value` or `scratch`.
template <class T>
std::string_view encode_view(const T& value, std::string& scratch, const message_limits& limits) {
  if constexpr (std::same_as<T, std::string>) {
    if (value.size() > limits.bytes) throw_too_large(limits);
    return value;
  } else {
    scratch.clear();
    writer out{scratch, limits};
    codec<T>::write(out, value);
    return scratch;
  }
}

template <class T>
std::string encode(const T& value, const message_limits& limits) {
  std::string message;
  const auto view = encode_view(value, message, limits);
  if constexpr (std::same_as<T, std::string>) message = view;
  return message;
}

/// The value in `message`, whose contents it may take.
template <class T>
T decode(std::string& message, const message_limits& limits) {
  if constexpr (std::same_as<T, std::string>) {
    return std::move(message);
  } else {
    reader in{message, limits};
    T value = codec<T>::read(in);
    in.expect_end();
    return value;
  }
}

failure unsendable_argument(const std::exception& cause);
failure unreadable_reply(const std::exception& cause);

template <class R>
result<R> decode_reply(result<std::string>& reply, const message_limits& limits) {
  if (!reply) return std::move(reply.error());
  if constexpr (std::is_void_v<R>) {
    return {};
  } else {
    try {
      return decode<R>(*reply, limits);
    } catch (const std::exception& error) {
      return unreadable_reply(error);
    }
  }
}

}  // namespace bulkhead::detail
