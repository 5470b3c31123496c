#pragma once

#include <charconv>
#include <chrono>
#include <concepts>
#include <cstddef>
#include <optional>
#include <string>
#include <string_view>

#include <bulkhead/actor_ref.hpp>

namespace bulkhead {

/// When a keyed actor is put away. An idle one is also put away if other work needs its slot.
struct keyed_options {
  /// The time without a message.
  std::chrono::nanoseconds idle_after = std::chrono::minutes{5};
  /// The most keys that have a worker at once. By default only the runtime's slots limit that.
  std::optional<std::size_t> max_live{};
};

namespace detail {

actor_address address_of_key(const actor_address& all, std::string_view key);

template <class Key>
concept number_key = std::integral<Key> && !std::same_as<Key, bool> && !std::same_as<Key, char>;

failure key_is_no_number(const std::string& key);

/// Makes a constructor's argument of a key.
using key_encoder = result<payload> (*)(const std::string& key, const message_limits& limits);

template <class Key>
result<payload> encode_key(const std::string& key, const message_limits& limits) {
  if constexpr (number_key<Key>) {
    Key number{};
    std::from_chars(key.data(), key.data() + key.size(), number);
    // "7" and "07" would be two actors for one number.
    if (std::to_string(number) != key) return key_is_no_number(key);
    return encode_argument(number, limits);
  } else {
    return encode_argument(Key{key}, limits);
  }
}

template <class... Parameters>
key_encoder key_encoder_for() {
  using key = sent_for<Parameters...>;
  if constexpr (number_key<key> || std::same_as<key, std::string> ||
                std::same_as<key, std::filesystem::path>) {
    return encode_key<key>;
  } else {
    static_assert(refused<key>,
                  "a keyed behaviour's constructor takes one value, the key: a std::string, a path "
                  "or an integer");
    return nullptr;
  }
}

}  // namespace detail

/// One actor of the class `T` for each key, from `runtime::keyed`. It is a plain value, as an
/// `actor_ref` is. Whoever has it can reach every key.
template <class T>
class keyed_actors {
 public:
  /// Null. Its references are null too.
  keyed_actors() = default;

  explicit operator bool() const noexcept { return state_.runtime != 0; }
  auto operator<=>(const keyed_actors&) const = default;

  /// Starts nothing: the actor starts with a message. The reference stays valid when the actor
  /// crashes or is put away, and reaches no other key. A key may have up to 4,096 bytes.
  actor_ref<T> operator[](std::string_view key) const {
    return detail::access::make<actor_ref<T>>(detail::address_of_key(state_, key));
  }
  /// A number stands for its decimal digits.
  actor_ref<T> operator[](detail::number_key auto key) const {
    return (*this)[std::to_string(key)];
  }

  /// Every key serves what is queued, runs its destructor and ends. Later messages are refused.
  /// Neither this nor `kill` waits for the end, and neither erases saved state.
  detail::ignorable_result stop() const { return detail::stop_actor(state_); }
  detail::ignorable_result kill() const { return detail::kill_actor(state_); }
  /// Ready once all the workers are gone, after `stop`, `kill` or the end of the runtime. After
  /// `stop`, it gives the verdict of a key that did not end in good order.
  future<void> ended() const {
    return detail::access::make<future<void>>(detail::end_of_actor(state_));
  }

 private:
  friend struct detail::access;
  explicit keyed_actors(const detail::actor_address& address) : state_{address} {}

  detail::actor_address state_;
};

template <class T>
struct detail::codec<keyed_actors<T>> {
  static std::string describe() { return "keyed actors"; }
  static void write(writer& out, const keyed_actors<T>& all) {
    codec<actor_address>::write(out, access::state_of(all));
  }
  static keyed_actors<T> read(reader& in) {
    return access::make<keyed_actors<T>>(codec<actor_address>::read(in));
  }
};

}  // namespace bulkhead
