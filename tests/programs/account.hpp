#pragma once

#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include <bulkhead/bulkhead.hpp>

// The keyed actor of test_depositor.
namespace test {

inline constexpr int account_count = 10;

/// Its key is the path of a file, which it keeps locked for as long as its process lives.
class account {
 public:
  account(const std::string& key, bulkhead::context& ctx) {
    const int lock = ::open(key.c_str(), O_RDWR | O_CREAT, 0600);
    if (::flock(lock, LOCK_EX | LOCK_NB) != 0) {
      ::close(::open((key + ".had-two-workers").c_str(), O_WRONLY | O_CREAT, 0600));
    }
    ctx.restore(deposits_).value();
  }

  /// Returns its pid.
  int deposit(long id, bulkhead::context& ctx) {
    deposits_.push_back(id);
    ctx.save(deposits_).value();
    return ::getpid();
  }
  std::vector<long> deposits() const { return deposits_; }

 private:
  std::vector<long> deposits_;
};

inline const bulkhead::behaviour<account(std::string)> accounts{"account"};
inline const bulkhead::method deposit{accounts, "deposit", &account::deposit};
inline const bulkhead::method deposits{accounts, "deposits", &account::deposits};

}  // namespace test
