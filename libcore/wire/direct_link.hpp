#pragma once

#include <optional>
#include <string>

#include "libcore/wire/claims.hpp"
#include "libcore/wire/doorbell.hpp"
#include "libcore/wire/routing.hpp"
#include "libcore/wire/shared_memory.hpp"

// A direct link takes one sender's messages to one actor, and the replies back, without the router.
// A message stays in the ring until it begins, so the router can recover it if the actor dies.
// Neither end trusts the other: a corrupted link throws `protocol_error`.
namespace bulkhead::internal {

/// The start of a message in the ring. Its trace and its argument follow.
struct direct_record {
  /// `no_call` for a send.
  call_id call = no_call;
  std::uint64_t method = 0;
  internal::stamp stamp = 0;
  time_point deadline = never;
  std::uint32_t argument_size = 0;
  std::uint16_t trace_size = 0;
  /// Not 0 if the sender still awaited the answer to an earlier call to this actor.
  std::uint16_t follows_open_call = 0;

  std::size_t total_size() const { return sizeof(direct_record) + trace_size + argument_size; }
};

struct direct_message {
  direct_record record{};
  /// For the link's `claim_table`.
  std::uint64_t index = 0;
  std::string trace{};
  std::string argument{};
};

/// The memory of a direct link, as any of the three processes maps it.
class direct_memory {
 public:
  static constexpr std::size_t capacity = std::size_t{64} << 10U;

  /// A place in the ring of messages. Both counts wrap around.
  struct cursor {
    static constexpr std::uint64_t sealed_bit = std::uint64_t{1} << 63U;
    static constexpr std::uint32_t count_mask = (1U << 31U) - 1;

    static cursor of(std::uint64_t word);
    std::uint64_t word() const { return (messages & count_mask) << 32U | bytes; }
    /// What lies between `earlier` and this place.
    mailbox_room since(const cursor& earlier) const;

    std::uint64_t messages = 0;
    std::uint32_t bytes = 0;
  };

  struct layout {
    /// A cursor. The router sets its `sealed_bit`, after which the sender can add nothing.
    alignas(cache_line) std::atomic<std::uint64_t> posted;
    alignas(cache_line) std::atomic<std::uint64_t> taken;
    ring_positions replies;
    alignas(cache_line) ring_request receiver_sleeps;
    std::atomic<std::uint32_t> sender_is_gone;
    alignas(cache_line) ring_request sender_sleeps;
    ring_request sender_wants_room;
    alignas(cache_line) claim_table claims;
  };

  static unique_fd create_file() { return shared_memory::create_file(total_size, "direct-link"); }
  explicit direct_memory(int file) : memory_{file, total_size} {}

  layout& header() const { return *reinterpret_cast<layout*>(memory_.data()); }
  char* replies() const { return memory_.data() + header_size + capacity; }

  /// These two return the place after the bytes.
  std::uint32_t write(std::uint32_t at, std::string_view bytes) const;
  std::uint32_t read(std::uint32_t at, void* into, std::size_t size) const;

  /// The record at `from`, which must end within the next `available` bytes.
  direct_record record_at(const cursor& from, std::size_t available) const;
  /// Copies out the message whose record that is, and moves `from` past it.
  void copy_out(cursor& from, direct_message& into) const;

  // For the router.
  void seal() const { header().posted.fetch_or(cursor::sealed_bit); }
  /// What waits in the ring, by the word of its two ends.
  mailbox_room waiting() const;
  /// For a sealed link whose receiver is dead: claims the messages that have neither begun nor been
  /// withdrawn. It stops at the first that cannot be read.
  std::vector<direct_message> recover() const;

 private:
  static constexpr std::size_t header_size = 8192;
  static constexpr std::size_t total_size = header_size + 2 * capacity;
  static_assert(sizeof(layout) <= header_size);

  shared_memory memory_;
};

/// What the two ends of a direct link have in common. Not thread-safe.
class direct_end {
 public:
  direct_end(std::uint64_t number, const mailbox_room& allowance, int file, unique_fd socket)
      : number{number}, allowance_{allowance}, memory_{file}, socket_{std::move(socket)} {}

  int socket() const { return socket_.get(); }

  const std::uint64_t number;

 protected:
  /// Rings are left unread while they are few, which spares each message a system call.
  void ask_for_ring(ring_request& request);

  const mailbox_room allowance_;
  const direct_memory memory_;
  direct_memory::layout& header_ = memory_.header();

 private:
  unique_fd socket_;
  unsigned rings_asked_ = 0;
};

class direct_sender final : public direct_end {
 public:
  using direct_end::direct_end;

  /// Whether the link could ever take a message with so many bytes of trace and argument.
  bool can_take(std::size_t size) const {
    return sizeof(direct_record) + size <= allowance_.bytes / 2;
  }
  bool has_room_for(const direct_record& record);
  bool is_half_empty();
  /// Needs room. Returns the message's index, or nothing if the link is sealed.
  std::optional<std::uint64_t> post(const direct_record& record, std::string_view trace,
                                    std::string_view argument);
  claim withdraw(std::uint64_t index) { return header_.claims.withdraw(index, posted_.messages); }

  /// Null if no whole reply is there.
  frame* receive();

  void ask_for_ring_on_reply() { ask_for_ring(header_.sender_sleeps); }
  void ask_for_ring_on_room() { ask_for_ring(header_.sender_wants_room); }
  void add_reply_word_to(watched_words& words) const {
    words.add(header_.replies.written, replies_.consumed());
  }
  void add_room_word_to(watched_words& words) const { words.add(header_.taken, taken_.word()); }

 private:
  /// A receiver that lies only keeps the link looking full.
  mailbox_room look_at_receiver();

  direct_memory::cursor posted_;
  direct_memory::cursor taken_;
  ring_reader replies_{header_.replies, memory_.replies(), 0, direct_memory::capacity};
  frame_reader frames_{direct_memory::capacity};
};

class direct_receiver final : public direct_end {
 public:
  using direct_end::direct_end;

  /// The stamp of the oldest waiting message, or 0 if there is none.
  stamp peek();
  /// After `peek` has found one. False if the message was withdrawn.
  bool take(direct_message& into);
  bool is_given_up(std::uint64_t index) const {
    return header_.sender_is_gone != 0 || header_.claims.is_withdrawn(index);
  }
  /// For a message that was taken, but that is not going to run.
  void disclaim(std::uint64_t index) const { header_.claims.mark(index, claim::withdrawn); }

  /// False if the ring has no room for the answer now.
  ///
  /// An answer must not overtake an earlier one that has taken another way. To prevent that, a
  /// `fence` frame goes ahead of it, and a second fence goes through the router. The sender reads
  /// on only when it has both.
  bool answer(frame_kind kind, call_id call, std::string_view body, bool is_fenced = false);

  /// The router has sealed the link. Whatever the sender writes from now on is ignored.
  void note_sealed();
  bool is_sealed() const { return is_sealed_; }
  /// It has taken all that it has seen.
  bool has_caught_up() const { return posted_.bytes == taken_.bytes; }
  bool is_exhausted() const { return is_sealed_ && has_caught_up(); }

  void ask_for_ring_on_message() { ask_for_ring(header_.receiver_sleeps); }
  void add_message_word_to(watched_words& words) const {
    if (!is_sealed_) words.add(header_.posted, seen_posted_);
  }

 private:
  void look_at_sender();

  direct_memory::cursor posted_;
  direct_memory::cursor taken_;
  std::uint64_t seen_posted_ = 0;
  std::optional<direct_record> next_;
  bool is_sealed_ = false;
  /// A message cannot be older than the moment at which its place in the ring came free. Holding a
  /// sender to that keeps it from starving others with false stamps.
  stamp earliest_credible_ = 1;
  stamp lap_began_ = 1;
  std::uint32_t lap_start_ = 0;
  ring_writer replies_{header_.replies, memory_.replies(), direct_memory::capacity};
};

}  // namespace bulkhead::internal
