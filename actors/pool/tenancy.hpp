#pragma once

#include <atomic>
#include <memory>

#include <bulkhead/detail/lease_base.hpp>

#include "actors/pool/member.hpp"

namespace bulkhead::internal {
class pool_actor;
}  // namespace bulkhead::internal

namespace bulkhead::detail {

/// The hold on a pool's worker that stands behind a lease. It gives the worker back exactly once.
class tenancy {
 public:
  tenancy(std::shared_ptr<internal::pool_member> member,
          internal::actor_of<internal::pool_actor> pool);
  tenancy(const tenancy&) = delete;
  tenancy& operator=(const tenancy&) = delete;
  ~tenancy();

  internal::pool_member& member() const { return *member_; }
  bool valid() const;
  bool is_inherited() const { return member_->books().host->is_inherited(); }
  /// Lets the worker go, and frees its place in the pool.
  void end(restart_reason reason);

  /// Why no call can be made, if none can. The first one after a crash hears of the crash.
  std::optional<failure> check_fit();
  /// A call has reported how the worker ended.
  void note_reported() { reported_ = true; }

  /// Held for the length of a call.
  std::atomic<bool> busy = false;

 private:
  void give_back();

  std::shared_ptr<internal::pool_member> member_;
  internal::actor_of<internal::pool_actor> pool_;
  std::atomic<bool> given_back_ = false;
  bool reported_ = false;
};

}  // namespace bulkhead::detail

namespace bulkhead::internal {
using detail::tenancy;
}  // namespace bulkhead::internal
