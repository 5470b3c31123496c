#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <type_traits>
#include <utility>

#include <bulkhead/detail/entry.hpp>
#include <bulkhead/detail/run_io.hpp>
#include <bulkhead/pool_options.hpp>
#include <bulkhead/pool_snapshot.hpp>

namespace bulkhead::detail {

class lease_state;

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

/// One call on a lease, with its types erased. It refers to what the caller owns.
struct call_request {
  const method_entry& method;
  const call_options& options;
  item_source& arguments;
  item_sink& results;
  const row_sink& rows;
  bool bulk;
};

/// The part of a lease that does not depend on the behaviour.
class lease_base {
 public:
  explicit lease_base(std::unique_ptr<lease_state> state);
  lease_base(lease_base&& other) noexcept;
  lease_base& operator=(lease_base&& other) noexcept;
  ~lease_base();

  /// Whether it still has its worker.
  bool valid() const;
  /// Ends the worker, which is the only way to get its memory back, and with it the lease.
  void cycle();
  /// Gives the worker back to the pool before the lease is destroyed.
  void release();
  lease_snapshot snapshot() const;

 protected:
  result<void> perform(const call_request& request);

 private:
  std::unique_ptr<lease_state> state_;
};

}  // namespace bulkhead::detail
