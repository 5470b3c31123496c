#include "actors/router/member_terms.hpp"

#include "libcore/decisions/verdict.hpp"
#include "libcore/os/file.hpp"

namespace bulkhead::internal {

std::optional<failure> check_mailbox_options(const worker_options& options) {
  if (options.mailbox.messages == 0U || options.mailbox.bytes == 0U) {
    return invalid_request("a bound of the mailbox is 0; use 1 or more, or leave it unset");
  }
  if (options.method_timeout && *options.method_timeout <= duration{}) {
    return invalid_request("method_timeout is not positive; raise it, or leave it unset");
  }
  return std::nullopt;
}

result<actor_terms> new_actor_terms(std::uint32_t runtime, const detail::entry& behaviour,
                                    const worker_options& options) {
  if (auto mistake = check_mailbox_options(options)) return std::move(*mistake);
  if (auto mistake = check_name(options.name)) return std::move(*mistake);
  return actor_terms{{runtime, behaviour.key, {random_number(), random_number()}},
                     bounds_of(options.mailbox),
                     options.method_timeout,
                     options.shutdown_timeout,
                     false,
                     options.name};
}

failure mailbox_is_full(const std::string& who, const mailbox_room& waiting) {
  return {.kind = failure_kind::mailbox_full,
          .message = "the mailbox of " + who + " is full, with " +
                     std::to_string(waiting.messages) + " messages of " +
                     format_size(waiting.bytes) +
                     "; try again later, wait for room with send or call, or raise .mailbox",
          .began = false};
}

}  // namespace bulkhead::internal
