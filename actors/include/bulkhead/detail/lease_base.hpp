#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <type_traits>
#include <utility>

#include <bulkhead/detail/entry.hpp>
#include <bulkhead/detail/rows.hpp>
#include <bulkhead/detail/run_io.hpp>
#include <bulkhead/pool_options.hpp>
#include <bulkhead/pool_snapshot.hpp>

namespace bulkhead::detail {

class lease_state;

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
