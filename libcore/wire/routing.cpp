#include "libcore/wire/routing.hpp"

#include <array>
#include <cstdio>

#include <bulkhead/keyed_actors.hpp>

#include "libcore/values/cause.hpp"
#include "libcore/values/siphash.hpp"

namespace bulkhead {

std::string to_string(const actor_id& id) {
  if (!id) return "#null";
  std::array<char, 16> digits{};
  std::snprintf(digits.data(), digits.size(), "#%08x",
                static_cast<std::uint32_t>(detail::access::state_of(id).secret[1]));
  return digits.data();
}

std::ostream& operator<<(std::ostream& stream, const actor_id& id) {
  return stream << to_string(id);
}

namespace detail {

void codec<actor_address>::write(writer& out, const actor_address& value) {
  if (const auto mistake = internal::check_key(value)) throw codec_error{mistake->message};
  out.count(std::uint64_t{value.behaviour} << 32U | value.runtime);
  out.bytes(value.secret.data(), sizeof value.secret);
  codec<bool>::write(out, value.key != nullptr);
  if (value.key) out.text(*value.key);
}

actor_address codec<actor_address>::read(reader& in) {
  const auto tags = in.number<std::uint64_t>();
  actor_address value{static_cast<std::uint32_t>(tags), static_cast<std::uint32_t>(tags >> 32U),
                      in.number<decltype(value.secret)>()};
  if (!codec<bool>::read(in)) return value;
  in.spend(1, 2 * sizeof(std::string));
  const auto key = in.text();
  if (key.size() > internal::longest_key) throw_malformed();
  value.key = std::make_shared<const std::string>(key);
  return value;
}

/// Whoever knows one key's address cannot work out that of another.
actor_address address_of_key(const actor_address& all, std::string_view key) {
  if (all.runtime == 0) return {};
  return {all.runtime, all.behaviour, internal::siphash128(all.secret, key),
          std::make_shared<const std::string>(key)};
}

failure key_is_no_number(const std::string& key) {
  return {failure_kind::invalid_request,
          "the key '" + key + "' is no number that fits the constructor's parameter"};
}

}  // namespace detail

namespace internal {

std::optional<failure> check_key(const actor_address& address) {
  if (!address.key || address.key->size() <= longest_key) return std::nullopt;
  return failure{failure_kind::invalid_request,
                 "a key has " + std::to_string(address.key->size()) + " bytes, and the limit is " +
                     std::to_string(longest_key) + "; use a hash of it"};
}

std::optional<failure> check_name(std::string_view name) {
  if (name.size() <= longest_name) return std::nullopt;
  return failure{failure_kind::invalid_request,
                 "the name is longer than " + std::to_string(longest_name) + " bytes; shorten it"};
}

unpacked_state unpack_state(std::string_view packed) {
  const auto type = detail::reader{packed, own_limits}.text();
  return {type, packed.substr(sizeof(std::uint64_t) + type.size())};
}

std::string pack_state(const unpacked_state& parts) {
  std::string packed;
  detail::writer{packed, own_limits}.text(parts.type);
  packed += parts.value;
  return packed;
}

message_header decode_header(std::string& body, const detail::message_limits& limits) {
  auto header = detail::decode<message_header>(body, own_limits);
  if (header.purpose > purpose::leave || header.announced_size > limits.bytes ||
      header.trace.size() > limits.bytes) {
    detail::throw_malformed();
  }
  // The time that is left until a deadline far below zero would overflow.
  header.deadline = std::max(header.deadline, time_point{});
  return header;
}

failure believable_error(failure claimed) {
  const auto kind = claimed.kind;
  const bool is_refusal =
      kind == failure_kind::invalid_request || kind == failure_kind::version_mismatch;
  const bool is_own = is_refusal || kind == failure_kind::timeout;
  return {.kind = is_own ? kind : failure_kind::task_error,
          .message = std::move(claimed.message),
          .detail = std::move(claimed.detail),
          .began = !is_own || claimed.began.value_or(true)};
}

failure actor_is_down(const std::string& who, const std::optional<failure>& verdict,
                      std::optional<bool> began) {
  return {.kind = failure_kind::actor_down,
          .message = "the actor " + who + " has ended" +
                     (verdict ? ": " + to_string(*verdict) : " in good order"),
          .detail = verdict ? detail_for_cause(*verdict) : nlohmann::json{},
          .began = began};
}

}  // namespace internal
}  // namespace bulkhead
