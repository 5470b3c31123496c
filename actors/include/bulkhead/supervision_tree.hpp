#pragma once

#include <cstdint>
#include <iosfwd>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <typeindex>
#include <vector>

#include <bulkhead/child_spec.hpp>

namespace bulkhead {

namespace detail {
struct tree_state;
}  // namespace detail

/// Messages to a child wait unless it is `running` or `stopped`.
enum class child_state : std::uint8_t {
  starting,  ///< It has not run yet.
  running,
  restarting,        ///< It is in its backoff, waits for a sibling or a slot, or is starting again.
  waiting_for_node,  ///< It is to start, but none of the nodes that it may use is connected.
  stopping,
  stopped,  ///< It will not start again, unless `restart_child` says so.
};

/// The enumerator's own name.
std::string_view to_string(child_state state) noexcept;
std::ostream& operator<<(std::ostream& stream, child_state state);

struct child_info {
  /// Its path: "name", or "branch/name" below another supervisor.
  std::string name{};
  child_state state = child_state::starting;
  /// How often it was started after its first start.
  std::size_t restarts = 0;
  /// Why it last failed, if it ever has.
  std::optional<failure> last_failure{};
};

/// The handle of a supervision tree. Copying or destroying it does not affect the tree, which lives
/// until it is stopped, gives up, or its runtime is destroyed. Any thread may use it.
///
/// A child is named by its path: "name", or "branch/name". The members that change the tree wait
/// until the change is done, so the tree's own children must not wait for them.
class supervisor {
 public:
  /// There are no moves, so that every handle has a tree.
  supervisor(const supervisor&) = default;
  supervisor& operator=(const supervisor&) = default;
  ~supervisor();

  /// A reference to a child that is a worker or a group of the class `T`. It stays valid across
  /// restarts, and the successor of a dead worker serves the messages that the worker never began.
  template <class T>
  result<actor_ref<T>> ref(std::string_view path) const {
    return detail::as_ref<T>(address_of(path, typeid(T)));
  }

  /// Adds a child after the others. If it does not start, it is not added.
  result<void> start_child(child_spec child) const { return start_child({}, std::move(child)); }
  /// The same below the supervisor at this path.
  result<void> start_child(std::string_view branch, child_spec child) const;
  /// The child serves what is queued, within its `shutdown_timeout`, and ends. It stays stopped
  /// until `restart_child`, and messages to it give `actor_down`.
  result<void> stop_child(std::string_view path) const;
  /// Starts a stopped child, or stops and starts a running one. If it does not start, it is
  /// stopped.
  result<void> restart_child(std::string_view path) const;
  /// Removes a stopped child. Its saved state is kept.
  result<void> delete_child(std::string_view path) const;
  /// Stops each child as `stop_child` does, the last one first. If the tree had failed before, the
  /// result is that verdict.
  result<void> stop() const;

  /// Every child at every depth, in the order of their start. Does not wait for the tree.
  std::vector<child_info> children() const;
  /// Ready once the tree has ended: ok after an orderly end, or else the verdict.
  future<void> ended() const;

  // These two need <bulkhead/supervisor.hpp>.
  /// The supervisor itself, to link to, monitor or send an exit to.
  const caf::actor& actor() const;
  /// A handle that stays valid across restarts; null if there is no such child. Messages, exits
  /// included, go to the current child; during a restart they wait. The successor of a dead worker
  /// serves the calls that the worker never began. The handle itself ends only with the whole tree,
  /// or when the child is deleted.
  caf::actor child(std::string_view path) const;

 private:
  friend struct detail::access;
  explicit supervisor(std::shared_ptr<const detail::tree_state> state);
  result<detail::actor_address> address_of(std::string_view path, std::type_index type) const;

  std::shared_ptr<const detail::tree_state> state_;
};

/// Starts a supervisor, without blocking. It starts its children in order and stops them in
/// reverse. If a child fails its very first start, the supervisor ends with `start_failed`.
result<supervisor> supervise(runtime& rt, const supervisor_options& options,
                             std::vector<child_spec> children = {});

}  // namespace bulkhead
