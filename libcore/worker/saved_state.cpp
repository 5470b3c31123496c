#include "libcore/worker/saved_state.hpp"

#include <bulkhead/detail/state.hpp>

#include "libcore/decisions/verdict.hpp"
#include "libcore/messaging/dispatch.hpp"

namespace bulkhead {

result<std::string> detail::check_state_type(std::string description) {
  const auto has = [&](const char* part) { return description.find(part) != std::string::npos; };
  if (!has("float96") && !has("float128")) return description;
  return internal::invalid_request(
      "the state has a long double, which differs from machine to machine; use a double");
}

failure detail::unsavable_state(const std::exception& cause) {
  return internal::invalid_request(std::string{"the state cannot be saved: "} + cause.what());
}

namespace internal {
namespace {

failure state_has_changed(const std::string& how) {
  return {failure_kind::version_mismatch,
          "the saved state " + how + "; restore it as its older type, and convert it"};
}

result<bool> read_state(std::string_view packed, const std::string& type,
                        const std::function<void(detail::reader&)>& read) {
  if (packed.empty()) return false;
  const auto saved = unpack_state(packed);
  if (saved.type != type) {
    auto why = state_has_changed("is " + std::string{saved.type} + ", and not " + type);
    why.detail = {{"saved_type", saved.type}};
    return why;
  }
  try {
    // The limits may be lower than when it was saved. The actor's cap bounds what it takes.
    detail::reader in{saved.value, own_limits};
    read(in);
    return true;
  } catch (const std::bad_alloc&) {
    throw;
  } catch (const std::exception& error) {
    return state_has_changed(std::string{"cannot be read ("} + error.what() + ")");
  }
}

}  // namespace

result<std::string> saved_state::fetch() {
  auto answer = ask_router(*through_, purpose::restore, {});
  auto restored = detail::decode_reply<restored_state>(answer, own_limits);
  if (!restored) return std::move(restored.error());
  commits_by_frame_ = restored->commits_by_frame;
  return std::move(restored->packed);
}

result<void> saved_state::save(std::string packed) {
  const scoped_lock lock{mutex_};
  if (is_abandoned_) return cancelled("the actor is ending with an exception, so it cannot save");
  if (!commits_by_frame_) {
    if (auto earlier = fetch(); !earlier) return std::move(earlier.error());
  }
  if (unread_ && !packed.empty()) {
    return failure{unread_->kind,
                   "this would replace state that could not be restored; restore "
                   "it first, or call erase_state: " +
                       unread_->message};
  }
  unread_.reset();
  pending_ = std::move(packed);
  is_pending_.store(true, std::memory_order_release);
  return {};
}

result<bool> saved_state::restore(const std::string& type,
                                  const std::function<void(detail::reader&)>& read) {
  const scoped_lock lock{mutex_};
  const auto read_it = [&](const std::string& packed) { return read_state(packed, type, read); };
  auto restored = is_pending() ? read_it(pending_) : fetch().and_then(read_it);
  unread_ = restored ? std::nullopt : std::optional{restored.error()};
  return restored;
}

std::optional<failure> saved_state::commit_pending() {
  const scoped_lock lock{mutex_};
  if (!is_pending()) return std::nullopt;
  // A method that is being killed may have cut its work short.
  const bool is_committed =
      through_->header().turn != router_link_header::overdue &&
      (commits_by_frame_ == true ? through_->leave_for_router(frame_kind::saved, pending_)
                                 : ask_router(*through_, purpose::save, {}, pending_).has_value());
  if (!is_committed) {
    through_->await_close();
    return through_->why_closed();
  }
  std::string{}.swap(pending_);
  is_pending_.store(false, std::memory_order_release);
  return std::nullopt;
}

void saved_state::abandon() {
  const scoped_lock lock{mutex_};
  is_abandoned_ = true;
  is_pending_ = false;
}

}  // namespace internal
}  // namespace bulkhead
