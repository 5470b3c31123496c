#pragma once

// Defined by ThreadSanitizer's runtime.
extern "C" [[gnu::weak]] void __tsan_release(const void* address);
extern "C" [[gnu::weak]] void __tsan_acquire(const void* address);

// A mailbox orders what its sender did before what its receiver does, but ThreadSanitizer cannot
// see that inside a CAF that was built without it. These say so, and otherwise do nothing.
namespace bulkhead::internal {

inline void note_sending_to(const void* mailbox) {
  if (&__tsan_release != nullptr) __tsan_release(mailbox);
}

inline void note_receiving_from(const void* mailbox) {
  if (&__tsan_acquire != nullptr) __tsan_acquire(mailbox);
}

/// The last member of a message, and so the first to be destroyed. It stands for the mailbox where
/// the message is dropped unread.
struct handoff_mark {
  ~handoff_mark() { note_receiving_from(this); }
};

}  // namespace bulkhead::internal
