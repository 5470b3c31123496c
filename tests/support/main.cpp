#define DOCTEST_CONFIG_IMPLEMENT

#include <sys/prctl.h>
#include <sys/resource.h>

#include <algorithm>
#include <iostream>

#include <doctest/doctest.h>

#include "tests/support/fixture.hpp"

namespace {

bool has_skipped_all = false;

/// Doctest can skip a test only before `main`, when nothing can be probed yet. This counts the
/// tests that call `skip`, in place of those that were merely not asked for.
class skip_reporter final : public doctest::ConsoleReporter {
 public:
  using ConsoleReporter::ConsoleReporter;

  void log_message(const doctest::MessageData& message) override {
    const std::string_view text = message.m_string.c_str();
    if (!text.starts_with(test::skip_prefix)) return ConsoleReporter::log_message(message);
    reasons_.emplace(text.substr(test::skip_prefix.size()));
  }

  void test_case_end(const doctest::CurrentTestCaseStats& stats) override {
    ConsoleReporter::test_case_end(stats);
    if (stats.testCaseSuccess && !reasons_.empty()) ++skipped_;
    for (const auto& reason : std::exchange(reasons_, {})) {
      s << tc->m_name << " ... skipped '" << reason << "'\n";  // As Python's unittest has it.
    }
  }

  void test_run_end(const doctest::TestRunStats& stats) override {
    auto counted = stats;
    counted.numTestCases = stats.numTestCasesPassingFilters;
    counted.numTestCasesPassingFilters -= skipped_;
    has_skipped_all = skipped_ > 0 && counted.numTestCasesPassingFilters == 0;
    ConsoleReporter::test_run_end(counted);
  }

 private:
  std::set<std::string> reasons_;
  unsigned skipped_ = 0;
};

DOCTEST_REGISTER_REPORTER("skips", 1, skip_reporter);

}  // namespace

int main(int argc, char** argv) {
  bulkhead::init(argc, argv);
  // Whatever escapes Bulkhead then becomes our child, where the leak checks see it.
  ::prctl(PR_SET_CHILD_SUBREAPER, 1);
  const rlimit no_core_dumps{};
  ::setrlimit(RLIMIT_CORE, &no_core_dumps);

  if (test::asked_mechanism() != bulkhead::mechanism::automatic) {
    if (const auto found = bulkhead::runtime{test::options()}.probe(); !found) {
      std::cout << test::skip_prefix << found.error().message << '\n';
      return test::skipped_status;
    }
  }
  doctest::Context tests{argc, argv};
  const auto names_a_reporter = [](std::string_view word) {
    return word.starts_with("-r=") || word.starts_with("--reporters=");
  };
  if (std::none_of(argv, argv + argc, names_a_reporter)) tests.addFilter("reporters", "skips");
  const int status = tests.run();
  return has_skipped_all ? test::skipped_status : status;
}
