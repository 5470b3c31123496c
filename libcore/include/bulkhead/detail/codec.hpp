#pragma once

#include <algorithm>
#include <array>
#include <chrono>
#include <complex>
#include <filesystem>
#include <forward_list>
#include <iterator>
#include <optional>
#include <string>
#include <tuple>
#include <type_traits>
#include <utility>
#include <variant>
#include <vector>

#include <bulkhead/detail/aggregate.hpp>
#include <bulkhead/detail/bytes.hpp>
#include <bulkhead/detail/kinds.hpp>
#include <bulkhead/result.hpp>

namespace bulkhead::detail {

template <class T>
concept through_json = !is_view<T> && std::is_constructible_v<nlohmann::json, const T&> &&
                       requires(const nlohmann::json& json) { json.template get<T>(); };

template <class T>
struct json_codec {
  static std::string describe() { return "json"; }
  static void write(writer& out, const T& value) { out.json(nlohmann::json(value)); }
  static T read(reader& in) { return in.json().template get<T>(); }
};

/// The encodings that give way to a program's own `to_json` and `from_json`.
template <class T>
struct default_codec {
  static_assert(!is_view<T>,
                "bulkhead cannot send a view, which would dangle: use std::string or std::vector");
  static_assert(!std::is_pointer_v<T>,
                "bulkhead cannot send a pointer: use std::string for text, or else the value");
  static_assert(is_view<T> || std::is_pointer_v<T>,
                "bulkhead cannot send this type: add to_json and from_json for it, or make it a "
                "struct of public fields with no base, reference, C array, union or bit-field");

  static std::string describe() { return {}; }
  static void write(writer& /*out*/, const T& /*value*/) {}
  static T read(reader& /*in*/) { throw_malformed(); }
};

/// How a type crosses between processes. `describe` names the encoding, so that two programs can
/// tell whether they agree on it.
template <class T>
struct codec : std::conditional_t<through_json<T>, json_codec<T>, default_codec<T>> {};

template <>
struct codec<nlohmann::json> {
  static std::string describe() { return "json"; }
  static void write(writer& out, const nlohmann::json& value) { out.json(value); }
  static nlohmann::json read(reader& in) { return in.json(); }
};

template <class T>
concept plain_number = std::is_arithmetic_v<T> && !std::same_as<T, bool>;

template <plain_number T>
struct codec<T> {
  static std::string describe() {
    // Whether these two have a sign depends on the machine, and saved state must not.
    constexpr bool is_character = std::same_as<T, char> || std::same_as<T, wchar_t>;
    const char* family = std::is_signed_v<T> || is_character ? "int" : "uint";
    return (std::is_floating_point_v<T> ? "float" : family) + std::to_string(sizeof(T) * 8);
  }
  static void write(writer& out, T value) { out.bytes(&value, sizeof value); }
  static T read(reader& in) { return in.number<T>(); }
};

/// Sends a `T` as the `Stand` that it converts to and from.
template <class T, class Stand>
struct codec_via {
  static std::string describe() { return codec<Stand>::describe(); }
  static void write(writer& out, const T& value) {
    codec<Stand>::write(out, static_cast<Stand>(value));
  }
  static T read(reader& in) { return static_cast<T>(codec<Stand>::read(in)); }
};

template <>
struct codec<bool> : codec_via<bool, std::uint8_t> {};

template <class T>
  requires std::is_enum_v<T>
struct codec<T> : codec_via<T, std::underlying_type_t<T>> {};

template <class Rep, class Period>
struct codec<std::chrono::duration<Rep, Period>> {
  using type = std::chrono::duration<Rep, Period>;
  static std::string describe() {
    return codec<Rep>::describe() + '*' + std::to_string(Period::num) + '/' +
           std::to_string(Period::den) + 's';
  }
  static void write(writer& out, type value) { codec<Rep>::write(out, value.count()); }
  static type read(reader& in) { return type{codec<Rep>::read(in)}; }
};

template <class Clock, class Duration>
struct default_codec<std::chrono::time_point<Clock, Duration>> {
  using type = std::chrono::time_point<Clock, Duration>;
  static std::string describe() {
    const char* epoch = std::same_as<Clock, std::chrono::system_clock>   ? "1970"
                        : std::same_as<Clock, std::chrono::steady_clock> ? "boot"
                                                                         : "epoch";
    return codec<Duration>::describe() + " since " + epoch;
  }
  static void write(writer& out, type value) {
    codec<Duration>::write(out, value.time_since_epoch());
  }
  static type read(reader& in) { return type{codec<Duration>::read(in)}; }
};

/// Bulkhead's own messages hold these, so a program's `to_json` must not change them. The clock is
/// the same in every process of a machine; a link to another machine has to convert deadlines.
template <>
struct codec<std::chrono::steady_clock::time_point>
    : default_codec<std::chrono::steady_clock::time_point> {};

template <class T>
struct default_codec<std::complex<T>> {
  static std::string describe() { return "complex " + codec<T>::describe(); }
  static void write(writer& out, const std::complex<T>& value) {
    codec<T>::write(out, value.real());
    codec<T>::write(out, value.imag());
  }
  static std::complex<T> read(reader& in) { return {codec<T>::read(in), codec<T>::read(in)}; }
};

template <>
struct codec<std::string> {
  static std::string describe() { return "string"; }
  static void write(writer& out, const std::string& value) { out.text(value); }
  static std::string read(reader& in) { return std::string{in.text()}; }
};

template <>
struct codec<std::filesystem::path> : codec_via<std::filesystem::path, std::string> {
  static std::filesystem::path read(reader& in);
};

template <class T>
struct codec<std::optional<T>> {
  static std::string describe() { return codec<T>::describe() + '?'; }
  static void write(writer& out, const std::optional<T>& value) {
    codec<bool>::write(out, value.has_value());
    if (value) codec<T>::write(out, *value);
  }
  static std::optional<T> read(reader& in) {
    if (!codec<bool>::read(in)) return std::nullopt;
    return std::optional<T>{std::in_place, codec<T>::read(in)};
  }
};

template <>
struct codec<std::monostate> {
  static std::string describe() { return "void"; }
  static void write(writer& out, std::monostate) { codec<bool>::write(out, false); }
  static std::monostate read(reader& in) {
    in.bytes(1);
    return {};
  }
};

template <class... Ts>
std::string describe_list() {
  std::string text;
  ((text += (text.empty() ? "" : ", ") + codec<std::remove_cvref_t<Ts>>::describe()), ...);
  return '(' + text + ')';
}

template <class... Ts>
struct codec<std::variant<Ts...>> {
  using type = std::variant<Ts...>;
  static std::string describe() { return "variant" + describe_list<Ts...>(); }
  static void write(writer& out, const type& value) {
    out.count(value.index());
    std::visit([&]<class T>(const T& held) { codec<T>::write(out, held); }, value);
  }
  static type read(reader& in) { return read_from<0>(in, in.number<std::uint64_t>()); }

  template <std::size_t I>
  static type read_from(reader& in, std::uint64_t index) {
    if constexpr (I == sizeof...(Ts)) {
      throw_malformed();
    } else {
      if (index != I) return read_from<I + 1>(in, index);
      return type{std::in_place_index<I>, codec<std::variant_alternative_t<I, type>>::read(in)};
    }
  }
};

template <class Tuple, class... Ts>
struct tuple_codec {
  static std::string describe() { return describe_list<Ts...>(); }
  static void write(writer& out, const Tuple& value) {
    std::apply(
        [&](const auto&... part) { (codec<std::remove_cvref_t<Ts>>::write(out, part), ...); },
        value);
    if constexpr (sizeof...(Ts) == 0) codec<std::monostate>::write(out, {});
  }
  static auto read(reader& in) {
    if constexpr (sizeof...(Ts) == 0) codec<std::monostate>::read(in);
    // Braces fix the order in which the parts are read.
    return std::tuple<std::remove_cvref_t<Ts>...>{codec<std::remove_cvref_t<Ts>>::read(in)...};
  }
};

template <class... Ts>
struct codec<std::tuple<Ts...>> : tuple_codec<std::tuple<Ts...>, Ts...> {};

template <class First, class Second>
struct codec<std::pair<First, Second>> : tuple_codec<std::pair<First, Second>, First, Second> {
  using base = tuple_codec<std::pair<First, Second>, First, Second>;
  static auto read(reader& in) {
    return std::make_from_tuple<std::pair<First, Second>>(base::read(in));
  }
};

/// A struct crosses as the tuple of its fields would.
template <plain_aggregate T>
struct default_codec<T> {
  // Not const, so that a bit-field is an error here instead of a reference to a temporary.
  using fields = decltype(detail::tie_fields(std::declval<T&>()));

  static std::string describe() {
    static thread_local bool inside = false;
    if (std::exchange(inside, true)) return "itself";
    auto text = codec<fields>::describe();
    inside = false;
    return text;
  }
  static void write(writer& out, const T& value) {
    const auto parts = detail::tie_fields(value);
    out.structs().enter();
    codec<std::remove_const_t<decltype(parts)>>::write(out, parts);
    out.structs().leave();
  }
  static T read(reader& in) { return read_fields(in, std::type_identity<fields>{}); }

  template <class... Fields>
  static T read_fields(reader& in, std::type_identity<std::tuple<Fields&...>>) {
    if constexpr (sizeof...(Fields) == 0) codec<std::monostate>::read(in);
    in.structs().enter();
    T value{codec<std::remove_const_t<Fields>>::read(in)...};
    in.structs().leave();
    return value;
  }
};

template <class T, std::size_t N>
  requires(N > 0)
struct codec<std::array<T, N>> {
  static std::string describe() { return codec<T>::describe() + '[' + std::to_string(N) + ']'; }
  static void write(writer& out, const std::array<T, N>& value) {
    for (const auto& element : value) codec<T>::write(out, element);
  }
  static std::array<T, N> read(reader& in) {
    std::array<T, N> value{};
    for (auto& element : value) element = codec<T>::read(in);
    return value;
  }
};

template <class T>
concept has_own_json = requires(nlohmann::json& json, const T& value) { to_json(json, value); };

template <class T>
concept container = !has_own_json<T> && !requires { typename T::json_pointer; } &&
                    requires(T& all, typename T::value_type&& one) {
                      typename T::allocator_type;
                      all.insert(all.end(), std::move(one));
                    };

/// The heap that a container of `count` elements takes beyond theirs, where that can be most of it.
template <container T>
constexpr std::size_t spare_room(std::size_t count) {
  constexpr std::size_t smallest_allocation = 32;
  constexpr std::size_t element_size = sizeof(typename T::value_type);
  if constexpr (!std::random_access_iterator<typename T::iterator>) {
    return 0;
  } else if constexpr (requires(T& all) { all.pop_front(); }) {
    // A deque has a block and a table of blocks even while it is empty.
    return std::max<std::size_t>(512, element_size) + 3 * smallest_allocation;
  } else {
    return count == 0 ? 0
                      : smallest_allocation - std::min(smallest_allocation, count * element_size);
  }
}

template <container T>
struct codec<T> {
  using element = typename T::value_type;
  static constexpr bool flat = plain_number<element> && requires(T& all) { all.data(); };
  static constexpr std::size_t node_overhead =
      std::random_access_iterator<typename T::iterator> ? 0 : 4 * sizeof(void*);

  static std::string describe() { return codec<element>::describe() + "[]"; }
  static void write(writer& out, const T& value) {
    out.count(value.size());
    if constexpr (flat) {
      out.bytes(value.data(), value.size() * sizeof(element));
    } else {
      for (const auto& one : value) codec<element>::write(out, one);
    }
  }
  static T read(reader& in) {
    const auto count = in.count(sizeof(element) + node_overhead);
    in.spend(spare_room<T>(count), 1);
    T value;
    if constexpr (flat) {
      const auto bytes = in.bytes(count * sizeof(element));
      value.resize(count);
      if (count > 0) std::memcpy(value.data(), bytes.data(), bytes.size());
    } else {
      if constexpr (requires { value.reserve(count); }) value.reserve(count);
      for (std::size_t i = 0; i < count; ++i) value.insert(value.end(), codec<element>::read(in));
    }
    return value;
  }
};

template <class T>
  requires(!has_own_json<std::forward_list<T>>)
struct codec<std::forward_list<T>> {
  static std::string describe() { return codec<T>::describe() + "[]"; }
  static void write(writer& out, const std::forward_list<T>& value) {
    out.count(static_cast<std::uint64_t>(std::ranges::distance(value)));
    for (const auto& one : value) codec<T>::write(out, one);
  }
  static std::forward_list<T> read(reader& in) {
    std::forward_list<T> value;
    auto last = value.before_begin();
    for (auto left = in.count(sizeof(T) + 3 * sizeof(void*)); left > 0; --left) {
      last = value.insert_after(last, codec<T>::read(in));
    }
    return value;
  }
};

/// Specialized with `fields(x)`, a tuple of references, for Bulkhead's own aggregates.
template <class T>
struct record;

template <class T>
  requires requires(T& value) { record<T>::fields(value); }
struct codec<T> {
  template <class U>
  using fields_codec = codec<decltype(record<T>::fields(std::declval<U&>()))>;

  static std::string describe() { return fields_codec<T>::describe(); }
  static void write(writer& out, const T& value) {
    fields_codec<const T>::write(out, record<T>::fields(value));
  }
  static T read(reader& in) {
    T value;
    record<T>::fields(value) = fields_codec<T>::read(in);
    return value;
  }
};

template <>
struct record<output> {
  static auto fields(auto& x) { return std::tie(x.out, x.err, x.truncated); }
};

template <>
struct codec<failure> {
  static std::string describe() { return "failure"; }
  static void write(writer& out, const failure& value);
  static failure read(reader& in);
};

}  // namespace bulkhead::detail
