#pragma once

#include <string>
#include <vector>

#include <bulkhead/bulkhead.hpp>

// The one set of well- and ill-behaved work that the tests share. A script is a list of actions
// such as "hog 100; say done"; misbehaviour.cpp has the list. Its value is the last action's.
namespace test {

bulkhead::result<std::string> perform(const std::string& script, bulkhead::context& ctx);

extern const bulkhead::task<std::string(std::string)> act;
extern const bulkhead::task<int(int)> square;
/// The length of its argument; first it appends a line to the file that the argument starts with.
extern const bulkhead::task<std::size_t(std::string)> mark_and_measure;
extern const bulkhead::task<std::string(std::string)> echo;

/// Performs scripts, starting with the one that it is constructed from.
class puppet {
 public:
  explicit puppet(const std::string& script);
  puppet(const puppet&) = delete;
  puppet& operator=(const puppet&) = delete;
  ~puppet();

  bulkhead::result<std::string> act(const std::string& script, bulkhead::context& ctx);
  bulkhead::result<int> add(int amount);
  int total() const { return total_; }
  void on_shutdown(const std::string& script) { last_script_ = script; }
  /// Emits 0 to `rows - 1`, without end if that is negative, and then performs the script.
  bulkhead::result<std::string> count(const std::pair<int, std::string>& rows_then_script,
                                      bulkhead::emitter<int>& rows, bulkhead::context& ctx);

 private:
  int total_ = 0;
  std::string last_script_;
};

extern const bulkhead::behaviour<puppet(std::string)> puppets;
extern const bulkhead::method<puppet, std::string, std::string, void> acting;
extern const bulkhead::method<puppet, int, int, void> adding;
extern const bulkhead::method<puppet, int, void, void> totalling;
extern const bulkhead::method<puppet, void, std::string, void> at_shutdown;
extern const bulkhead::method<puppet, std::string, std::pair<int, std::string>, int> counting;

}  // namespace test
