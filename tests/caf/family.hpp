#pragma once

#include "tests/caf/caf_fixture.hpp"

namespace test {

enum ending : std::uint8_t { normally, by_shutdown, abnormally };

/// Plain children that log "+name" when they start and "-name" when they are stopped.
struct family : application {
  child_spec child(const std::string& name, restart type = restart::permanent) {
    const auto spawn = [this, name] {
      log.put('+' + name);
      return in_actor([name, log = log](self_ptr self) -> caf::behavior {
        self->set_exit_handler([=](caf::exit_msg& exit) {
          log.put('-' + name);
          if (name != "stubborn") self->quit(exit.reason);
        });
        return {[](double) { return 0; },
                [self](int how) {
                  self->quit(how == normally      ? caf::error{}
                             : how == by_shutdown ? caf::error{caf::exit_reason::user_shutdown}
                                                  : caf::error{caf::sec::runtime_error});
                }};
      });
    };
    return {name, as_actor(spawn), type};
  }

  /// The next entries of the log.
  std::string hear(std::size_t count) const {
    std::string heard;
    while (count-- > 0) heard += log.take();
    return heard;
  }

  void expect(const std::string& entries) const {
    const auto count = std::ranges::count(entries, '+') + std::ranges::count(entries, '-');
    CHECK(hear(static_cast<std::size_t>(count)) == entries);
  }

  bool answers(const caf::actor& handle) { return ask<int>(handle, 0.0).take().has_value(); }

  void end(const caf::actor& handle, ending how) {
    REQUIRE(answers(handle));
    internal::send_mail(caf::actor_cast<caf::strong_actor_ptr>(handle),
                        caf::make_message(int{how}));
  }

  void shut_down(const supervisor& tree) const {
    send_exit(tree.actor(), caf::exit_reason::user_shutdown);
    CHECK(exit_of(tree.actor()).take() == caf::exit_reason::user_shutdown);
  }

  inbox<std::string> log;
};

}  // namespace test
