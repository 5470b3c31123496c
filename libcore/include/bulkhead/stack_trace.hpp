#pragma once

#include <cstddef>
#include <cstdint>
#include <iosfwd>
#include <memory>
#include <string>

namespace bulkhead {
namespace detail {
struct trace_state;
}  // namespace detail

/// The calls that were under way in a worker, innermost first. It holds only addresses until its
/// frames are first read, which looks them up in this machine's files and can take a while.
/// Copies share that work, and any thread may read them.
class stack_trace {
 public:
  struct frame {
    /// Empty without symbols.
    std::string function{};
    /// Empty, and 0, without debug information.
    std::string file{};
    std::uint32_t line = 0;
    /// The program or library, as the worker knew it; empty if the address was in neither.
    std::string module{};
    /// The address within that file, as `addr2line` takes it.
    std::uint64_t offset = 0;
  };

  /// Looks nothing up.
  bool empty() const noexcept { return state_ == nullptr; }

  const frame* begin() const;
  const frame* end() const;
  std::size_t size() const { return static_cast<std::size_t>(end() - begin()); }
  /// These throw `std::out_of_range` if there is no such frame.
  const frame& operator[](std::size_t position) const;
  const frame& front() const { return (*this)[0]; }

 private:
  friend detail::trace_state;

  std::shared_ptr<detail::trace_state> state_;
};

/// Such as "parse(char const*) at /src/parse.cpp:12", or "libpng16.so.16+0x5a1f".
std::string to_string(const stack_trace::frame& call);
std::ostream& operator<<(std::ostream& stream, const stack_trace::frame& call);

/// A whole line for each frame, with recursion folded; nothing if it is empty.
std::string to_string(const stack_trace& trace);
std::ostream& operator<<(std::ostream& stream, const stack_trace& trace);

}  // namespace bulkhead
