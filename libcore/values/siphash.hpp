#pragma once

#include <array>
#include <bit>
#include <cstdint>
#include <string_view>
#include <utility>

// SipHash-2-4 with 128 bits of output, after the paper by Aumasson and Bernstein. It is on the path
// of each message to a keyed actor. Boost's SHA-1 takes about as long as that whole path, and
// linking a cryptographic library would slow the start of every program.
namespace bulkhead::internal {

class siphash_state {
 public:
  explicit siphash_state(const std::array<std::uint64_t, 2>& key)
      : v_{key[0] ^ 0x736f6d6570736575U, key[1] ^ 0x646f72616e646f6dU ^ 0xeeU,
           key[0] ^ 0x6c7967656e657261U, key[1] ^ 0x7465646279746573U} {}

  void absorb(std::uint64_t word) {
    v_[3] ^= word;
    mix(2);
    v_[0] ^= word;
  }

  std::array<std::uint64_t, 2> finish() {
    v_[2] ^= 0xeeU;
    const auto first = squeeze();
    v_[1] ^= 0xddU;
    return {first, squeeze()};
  }

 private:
  std::uint64_t squeeze() {
    mix(4);
    return v_[0] ^ v_[1] ^ v_[2] ^ v_[3];
  }

  static void add_and_rotate(std::uint64_t& sum, std::uint64_t& rotated, int bits) {
    sum += rotated;
    rotated = std::rotl(rotated, bits) ^ sum;
  }

  void mix(int rounds) {
    auto& [a, b, c, d] = v_;
    for (; rounds > 0; --rounds) {
      add_and_rotate(a, b, 13);
      add_and_rotate(c, d, 16);
      a = std::rotl(a, 32);
      add_and_rotate(c, b, 17);
      add_and_rotate(a, d, 21);
      c = std::rotl(c, 32);
    }
  }

  std::array<std::uint64_t, 4> v_;
};

/// Without `key`, the result cannot be told from random bits.
inline std::array<std::uint64_t, 2> siphash128(const std::array<std::uint64_t, 2>& key,
                                               std::string_view bytes) {
  siphash_state state{key};
  std::uint64_t word = 0;
  for (std::size_t at = 0; at < bytes.size(); ++at) {
    word |= std::uint64_t{static_cast<unsigned char>(bytes[at])} << (at % 8 * 8);
    if (at % 8 == 7) state.absorb(std::exchange(word, 0));
  }
  state.absorb(word | std::uint64_t{bytes.size()} << 56U);
  return state.finish();
}

}  // namespace bulkhead::internal
