#pragma once

// Runs the built command as a user would, with a temporary folder for its files.

#include <fmt/format.h>
#include <gmock/gmock.h>
#include <sys/wait.h>

#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <nlohmann/json.hpp>
#include <sstream>
#include <string>

#include "tests/support/own_cache.hpp"

namespace loopcast {

inline std::string text_in(const std::string& path) {
  std::ostringstream text;
  text << std::ifstream(path, std::ios::binary).rdbuf();
  return text.str();
}

inline std::string sample(const std::string& name) {
  return LOOPCAST_NESTS "/algorithms/" + name + ".c";
}

inline int occurrences(const std::string& text, const std::string& part) {
  int count = 0;
  for (std::size_t at = 0; (at = text.find(part, at)) != std::string::npos; at += part.size()) ++count;
  return count;
}

struct Outcome {
  int status = 0;
  std::string out;
  std::string errors;
};

class Command : public ::testing::Test {
 protected:
  void SetUp() override { ASSERT_NE(mkdtemp(folder_.data()), nullptr); }
  void TearDown() override { std::filesystem::remove_all(folder_); }

  [[nodiscard]] std::string path(const std::string& name) const { return folder_ + "/" + name; }

  /// Writes a file in the temporary folder.
  void write(const std::string& name, const std::string& text) const {
    std::ofstream(path(name), std::ios::binary) << text;
  }

  /// Runs a line of the shell, in which @ stands for the temporary folder.
  [[nodiscard]] Outcome shell(std::string line) const {
    for (std::size_t at = 0; (at = line.find('@', at)) != std::string::npos; at += folder_.size())
      line.replace(at, 1, folder_);
#ifdef __SANITIZE_ADDRESS__
    constexpr int seconds_to_hang = 1200;  // that build is not optimised, and is ten times as slow
#else
    constexpr int seconds_to_hang = 120;
#endif
    const int status =
        std::system(fmt::format("timeout {} {} >{} 2>{}", seconds_to_hang, line, path("out"), path("errors")).c_str());
    return {WIFSIGNALED(status) ? 128 + WTERMSIG(status) : WEXITSTATUS(status), text_in(path("out")),
            text_in(path("errors"))};
  }

  /// With 0 ranks, there is no launcher.
  [[nodiscard]] Outcome loopcast(int ranks, const std::string& arguments) const {
    return shell((ranks == 0 ? "" : fmt::format(LOOPCAST_LAUNCHER " -n {} ", ranks)) + LOOPCAST_COMMAND " " +
                 arguments);
  }

  /// Expects one process to succeed in silence, but for what it prints.
  [[nodiscard]] std::string output_of(const std::string& arguments) const {
    const Outcome outcome = loopcast(0, arguments);
    EXPECT_EQ(outcome.status, 0) << arguments;
    EXPECT_EQ(outcome.errors, "") << arguments;
    return outcome.out;
  }

  /// Expects `run --check` to pass, and returns its report.
  nlohmann::json passes(int ranks, const std::string& arguments) const {
    std::filesystem::remove(path("report.json"));
    const Outcome outcome = loopcast(ranks, "run " + arguments + " --check --report @/report.json");
    EXPECT_EQ(outcome.status, 0) << ranks << " ranks: " << arguments << '\n' << outcome.errors;
    EXPECT_THAT(outcome.out, ::testing::HasSubstr("check passed"));
    return outcome.status == 0 ? nlohmann::json::parse(text_in(path("report.json"))) : nlohmann::json::object();
  }

  /// Expects exit status 2 and a single error that holds these words.
  void refuses(int ranks, const std::string& arguments, const std::vector<std::string>& words) const {
    const Outcome outcome = loopcast(ranks, arguments);
    SCOPED_TRACE(arguments + '\n' + outcome.errors);
    EXPECT_EQ(outcome.status, 2);
    EXPECT_EQ(outcome.out, "");
    EXPECT_THAT(outcome.errors, ::testing::HasSubstr("error: "));
    EXPECT_EQ(outcome.errors.find("error: "), outcome.errors.rfind("error: "));
    for (const std::string& word : words) EXPECT_THAT(outcome.errors, ::testing::HasSubstr(word));
  }

  OwnCache cache;

 private:
  std::string folder_ = std::filesystem::temp_directory_path() / "loopcast-test-XXXXXX";
};

/// The sum of a counter over the ranks of a report.
inline std::int64_t total(const nlohmann::json& report, const std::string& counter) {
  std::int64_t sum = 0;
  for (const nlohmann::json& rank : report.value("ranks", nlohmann::json::array()))
    sum += rank.at(counter).get<std::int64_t>();
  return sum;
}

}  // namespace loopcast
