#pragma once

#include <functional>
#include <optional>
#include <string>
#include <type_traits>
#include <utility>

#include <bulkhead/detail/hand_over.hpp>
#include <bulkhead/detail/message.hpp>

namespace bulkhead::detail {

/// Decodes a row and hands it on. A row that does not decode is handed back as a failure.
using row_sink = std::function<std::optional<failure>(std::string&, const message_limits&)>;

template <class Row, class Sink>
row_sink rows_to([[maybe_unused]] Sink sink) {
  if constexpr (std::is_void_v<Row>) {
    static_assert(refused<Sink>, "this method has no emitter: use call, not stream");
    return {};
  } else if constexpr (!sink_of<Sink, Row>) {
    static_assert(refused<Sink>, "the sink must take the method's row type");
    return {};
  } else {
    return
        [sink = std::move(sink)](std::string& message,
                                 const message_limits& limits) mutable -> std::optional<failure> {
          std::optional<Row> row;
          try {
            row.emplace(decode<Row>(message, limits));
          } catch (const std::exception& error) {
            return unreadable_reply(error);
          }
          hand_over(sink, *row);
          // A sink that only looked at a string gives its buffer back for the next row.
          if constexpr (std::same_as<Row, std::string>) message = std::move(*row);
          return std::nullopt;
        };
  }
}

}  // namespace bulkhead::detail
