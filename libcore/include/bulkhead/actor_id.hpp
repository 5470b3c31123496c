#pragma once

#include <array>
#include <compare>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <iosfwd>
#include <memory>
#include <optional>
#include <string>
#include <tuple>

#include <bulkhead/detail/codec.hpp>
#include <bulkhead/detail/entry.hpp>

namespace bulkhead {

namespace detail {

/// All that is needed to reach an actor. It is all zeros for no actor.
struct actor_address {
  std::uint32_t runtime = 0;
  /// The `entry::key` of its behaviour.
  std::uint32_t behaviour = 0;
  /// Random, so that only those who were given the address can reach the actor.
  std::array<std::uint64_t, 2> secret{};
  /// For a keyed actor, which the runtime may have to start. The secret is derived from the key.
  std::shared_ptr<const std::string> key{};

  std::strong_ordering operator<=>(const actor_address& other) const {
    return std::tie(secret, runtime, behaviour) <=>
           std::tie(other.secret, other.runtime, other.behaviour);
  }
  bool operator==(const actor_address& other) const { return std::is_eq(*this <=> other); }
};

template <>
struct codec<actor_address> {
  static std::string describe() { return "actor"; }
  static void write(writer& out, const actor_address& value);
  static actor_address read(reader& in);
};

}  // namespace detail

/// Names one actor, whatever its type. No other actor ever gets the same id.
class actor_id {
 public:
  /// The id of no actor.
  actor_id() = default;

  explicit operator bool() const noexcept { return state_.runtime != 0; }
  auto operator<=>(const actor_id&) const = default;

 private:
  friend struct detail::access;
  explicit actor_id(const detail::actor_address& address) : state_{address} {}

  detail::actor_address state_;
};

/// A short form such as "#3f09a1c2", which is safe to log: it is not enough to reach the actor.
std::string to_string(const actor_id& id);
std::ostream& operator<<(std::ostream& stream, const actor_id& id);

/// What a monitor hears when an actor ends.
struct down {
  actor_id actor{};
  /// Empty after an orderly end.
  std::optional<failure> verdict{};
  /// References to the actor stay usable: a supervisor is replacing the worker, or it is keyed.
  bool restarting = false;
};

namespace detail {

template <>
struct codec<actor_id> {
  static std::string describe() { return codec<actor_address>::describe(); }
  static void write(writer& out, const actor_id& id) {
    codec<actor_address>::write(out, access::state_of(id));
  }
  static actor_id read(reader& in) {
    return access::make<actor_id>(codec<actor_address>::read(in));
  }
};

template <>
struct record<down> {
  static auto fields(auto& x) { return std::tie(x.actor, x.verdict, x.restarting); }
};

}  // namespace detail
}  // namespace bulkhead

template <>
struct std::hash<bulkhead::actor_id> {
  std::size_t operator()(const bulkhead::actor_id& id) const noexcept {
    return bulkhead::detail::access::state_of(id).secret[0];
  }
};
