#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <stop_token>
#include <variant>
#include <vector>

#include <bulkhead/detail/entry.hpp>
#include <bulkhead/detail/run_io.hpp>

#include "actors/waiting/waker.hpp"
#include "libcore/base/mutex.hpp"
#include "libcore/wire/messages.hpp"

namespace bulkhead::internal {

/// A method as another program can name it.
struct method_reference {
  std::string behaviour{};
  std::string version{};
  std::string name{};
  std::string signature{};
};

method_reference reference_to(const detail::method_entry& method);
result<std::shared_ptr<const detail::method_entry>> find_method(const method_reference& wanted,
                                                                const detail::entry& behaviour);

/// What a call gets that was still waiting when its actor ended with `verdict`. It keeps the kind,
/// and the verdict becomes its cause.
failure never_ran(const failure& verdict);

/// One call to a worker's actor, shared between that actor and the caller.
class pending_call {
 public:
  /// A row or an event.
  using piece = std::variant<std::string, progress, diagnostic>;
  /// May be called more than once. The payload may borrow from the encoder.
  using encoder = std::function<result<detail::payload>(const detail::message_limits&)>;

  struct delivery {
    std::vector<piece> pieces;
    /// Set last.
    std::optional<result<std::string>> reply;
    detail::message_limits limits;
    /// The actor dropped the call without a word.
    bool dropped = false;
    /// While this is held, the reply counts as unread.
    std::shared_ptr<void> unread_mark{};
  };

  // Set by the caller before it sends the ticket.
  std::shared_ptr<const detail::method_entry> method;
  /// In place of `method`, if the caller is another program.
  method_reference wanted;
  /// The calling actor, or 0 if it is not known.
  std::uint64_t caller = 0;
  bool is_plain_request = false;
  call_header header;
  std::stop_source stop;
  /// Called with each delivery that is ready to `take`.
  std::function<void(pending_call&)> on_delivery;
  void set_argument(encoder given) { argument_ = std::move(given); }
  /// Sets `header`, whose limits on the wait count from now.
  void start_waiting(call_header given);

  /// For the worker's actor. False if the caller has withdrawn the call.
  bool begin(waker wake_server, const detail::message_limits& limits);
  /// Valid from a successful `begin` until `finish` or `wait_again`.
  const encoder& argument() const { return argument_; }
  /// Undoes `begin`, for a call that never reached its worker.
  void wait_again();
  void set_limits(const detail::message_limits& limits);
  void add(piece next);
  /// The caller is behind, and will wake the server when it has caught up.
  bool is_full() const;
  /// Only the first counts.
  void finish(result<std::string> reply, std::shared_ptr<void> unread_mark = nullptr);
  /// Finishes a call that nobody has answered.
  void drop();

  /// For the caller: fails the call if it has not begun.
  void withdraw(failure reason);
  /// The same, if it has been stopped or has waited as long as it may.
  void withdraw_if_due();
  /// When `withdraw_if_due` should next be called.
  time_point next_timeout() const;
  /// Nobody will read the reply. If the call has begun, that ends the worker.
  void abandon();
  bool is_finished() const;
  delivery take();

 private:
  static constexpr std::size_t most_unread = std::size_t{256} << 10U;

  void finish_as(result<std::string> reply, std::shared_ptr<void> unread_mark, bool dropped);

  time_point waits_until_ = never;
  mutable mutex mutex_;
  /// Dropped as soon as the call is over, even if the ticket is still in a mailbox.
  encoder argument_;
  bool begun_ = false;
  bool finished_ = false;
  waker wake_server_;
  delivery unread_;
  std::size_t unread_bytes_ = 0;
};

/// The duty to finish a ticket, which goes with the message that carries it.
class call_claim {
 public:
  explicit call_claim(std::shared_ptr<pending_call> ticket) : ticket_{std::move(ticket)} {}
  call_claim(const call_claim&) = delete;
  call_claim& operator=(const call_claim&) = delete;
  ~call_claim() { ticket_->drop(); }

  pending_call& ticket() const { return *ticket_; }

 private:
  std::shared_ptr<pending_call> ticket_;
};

}  // namespace bulkhead::internal
