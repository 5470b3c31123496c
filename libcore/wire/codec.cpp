// JSON values have a walk of their own here: nlohmann's binary readers recurse without a bound,
// some of it below their SAX interface, and turn every non-negative integer into an unsigned one.

#include <array>
#include <cstdio>

#include <bulkhead/detail/message.hpp>
#include <bulkhead/units.hpp>

#include "libcore/values/recorded_trace.hpp"
#include "libcore/wire/records.hpp"

namespace bulkhead::detail {
namespace {

using json_type = nlohmann::json::value_t;

// What one element takes once decoded, with the allocations behind it.
constexpr std::size_t element_footprint = sizeof(nlohmann::json);
constexpr std::size_t member_footprint = 96;
constexpr std::size_t box_footprint = 64;

void check_depth(std::size_t depth, const message_limits& limits) {
  if (depth < limits.depth) return;
  throw codec_error{"it nests deeper than the limit of " + std::to_string(limits.depth) +
                    " levels; raise max_message_depth or flatten it"};
}

template <class T>
std::vector<T> read_at_most(reader& in, std::size_t most) {
  const auto count = in.count(sizeof(T));
  if (count > most) throw_malformed();
  std::vector<T> all;
  while (all.size() < count) all.push_back(codec<T>::read(in));
  return all;
}

/// A path of several parts keeps each of them once more, as a path of its own with an offset.
void spend_on_parts(reader& in, std::string_view path) {
  constexpr std::size_t part_footprint = sizeof(std::filesystem::path) + sizeof(std::size_t);
  if (path.find('/') == std::string_view::npos) return;
  for (std::size_t start = 0; start != std::string_view::npos;) {
    const auto end = std::min(path.find('/', start), path.size());
    in.spend(1, part_footprint + (end - start > std::string{}.capacity() ? end - start : 0));
    start = path.find_first_not_of('/', end);
  }
}

auto failure_fields(auto& x) {
  return std::tie(x.kind, x.message, x.index, x.exit_code, x.signal, x.detail, x.output,
                  x.backtrace, x.began);
}

}  // namespace

void throw_too_large(const message_limits& limits) {
  throw codec_error{"it is larger than the message size limit of " + format_size(limits.bytes) +
                    "; raise max_message_bytes or split it"};
}

void throw_malformed() { throw codec_error{"its bytes are not a value of the expected type"}; }

failure unsendable_argument(const std::exception& cause) {
  return {.kind = failure_kind::invalid_request,
          .message = std::string{"the argument cannot be sent: "} + cause.what()};
}

failure does_not_fit(long double value) {
  std::array<char, 64> digits{};
  std::snprintf(digits.data(), digits.size(), "%.20Lg", value);
  return {.kind = failure_kind::invalid_request,
          .message = std::string{"the argument cannot be sent: "} + digits.data() +
                     " does not fit the parameter's type; widen that, or convert the number first"};
}

failure unreadable_reply(const std::exception& cause) {
  return {.kind = failure_kind::runtime_error,
          .message = std::string{"the worker's reply cannot be read: "} + cause.what()};
}

void writer::json(const nlohmann::json& value, std::size_t depth) {
  codec<json_type>::write(*this, value.type());
  if (value.is_structured()) {
    check_depth(depth, limits_);
    count(value.size());
    for (auto at = value.begin(); at != value.end(); ++at) {
      if (value.is_object()) text(at.key());
      json(*at, depth + 1);
    }
  } else if (value.is_string()) {
    text(value.get_ref<const std::string&>());
  } else if (value.is_boolean()) {
    codec<bool>::write(*this, value.get<bool>());
  } else if (value.is_number_float()) {
    codec<double>::write(*this, value.get<double>());
  } else if (value.is_number()) {
    count(value.get<std::uint64_t>());
  } else if (value.is_binary()) {
    const auto& binary = value.get_binary();
    codec<std::vector<std::uint8_t>>::write(*this, binary);
    codec<bool>::write(*this, binary.has_subtype());
    count(binary.subtype());
  }
}

nlohmann::json reader::json(std::size_t depth) {
  const auto type = codec<json_type>::read(*this);
  switch (type) {
    case json_type::null:
    case json_type::discarded:
      return type;
    case json_type::boolean:
      return codec<bool>::read(*this);
    case json_type::number_integer:
      return number<std::int64_t>();
    case json_type::number_unsigned:
      return number<std::uint64_t>();
    case json_type::number_float:
      return number<double>();
    case json_type::string:
      spend(1, box_footprint);
      return text();
    case json_type::binary: {
      spend(1, box_footprint);
      auto binary = nlohmann::json::binary(codec<std::vector<std::uint8_t>>::read(*this));
      const bool has_subtype = codec<bool>::read(*this);
      const auto subtype = number<std::uint64_t>();
      if (has_subtype) binary.get_binary().set_subtype(subtype);
      return binary;
    }
    case json_type::array: {
      check_depth(depth, limits_);
      spend(1, box_footprint);
      nlohmann::json::array_t elements;
      const auto size = count(element_footprint);
      elements.reserve(size);
      while (elements.size() < size) elements.push_back(json(depth + 1));
      return elements;
    }
    case json_type::object: {
      check_depth(depth, limits_);
      spend(1, box_footprint);
      nlohmann::json::object_t members;
      for (auto left = count(member_footprint); left > 0; --left) {
        const auto key = text();
        members.emplace_hint(members.end(), key, json(depth + 1));
      }
      return members;
    }
  }
  throw_malformed();
}

std::filesystem::path codec<std::filesystem::path>::read(reader& in) {
  const auto text = in.text();
  spend_on_parts(in, text);
  return text;
}

void codec<stack_trace>::write(writer& out, const stack_trace& value) {
  const auto* state = trace_state::of(value);
  codec<bool>::write(out, state != nullptr);
  if (state == nullptr) return;
  codec<decltype(state->recorded.modules)>::write(out, state->recorded.modules);
  codec<decltype(state->recorded.calls)>::write(out, state->recorded.calls);
}

stack_trace codec<stack_trace>::read(reader& in) {
  using internal::recorded_trace;
  if (!codec<bool>::read(in)) return {};
  in.spend(1, sizeof(trace_state));
  recorded_trace recorded{
      .modules = read_at_most<recorded_trace::module_name>(in, recorded_trace::most_modules),
      .calls = read_at_most<recorded_trace::call>(in, recorded_trace::most_calls)};
  if (!recorded.is_well_formed()) throw_malformed();
  return trace_state::make(std::move(recorded));
}

void codec<failure>::write(writer& out, const failure& value) {
  codec<decltype(failure_fields(value))>::write(out, failure_fields(value));
}

failure codec<failure>::read(reader& in) {
  failure value;
  failure_fields(value) = codec<decltype(failure_fields(value))>::read(in);
  return value;
}

}  // namespace bulkhead::detail
