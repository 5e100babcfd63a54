// The cache's folder, as careless users, full disks and other jobs leave it.

#include "runtime/cache/folder.hpp"

#include <gmock/gmock.h>
#include <sys/resource.h>

#include <csignal>
#include <fstream>
#include <thread>

#include "jit/orc/identity.hpp"
#include "tests/support/own_cache.hpp"

namespace loopcast {
namespace {

namespace fs = std::filesystem;
using ::testing::HasSubstr;

class Folder : public ::testing::Test {
 protected:
  [[nodiscard]] fs::path file() const { return folder.entries().at(0).file; }

  OwnCache place;
  CacheFolder folder{fs::path(place.path()) / "new" / "plans", 1 << 20};
  const std::string key = fingerprint("key");
  const std::string payload{"two\nlines\0and a zero", 20};
};

TEST_F(Folder, IsMadePrivateAndGivesBackWhatItKeeps) {
  EXPECT_EQ(folder.objection(), "");
  EXPECT_EQ(folder.load(key), std::nullopt);
  folder.store(key, "a\nlabel\x1b", payload);
  EXPECT_EQ(folder.load(key), payload);
  EXPECT_EQ(folder.entries().at(0).label, "a label ");
  EXPECT_EQ(fs::status(folder.path()).permissions(), fs::perms::owner_all);
  EXPECT_EQ(fs::status(file()).permissions(), fs::perms::owner_read | fs::perms::owner_write);
}

TEST_F(Folder, AnyChangedByteOrLostEndIsAMiss) {
  folder.store(key, "label", payload);
  const auto size = static_cast<int>(fs::file_size(file()));
  for (int at = 0; at < size; ++at) {
    folder.store(key, "label", payload);
    std::fstream(file(), std::ios::in | std::ios::out).seekp(at).put('\xee');
    EXPECT_EQ(folder.load(key), std::nullopt) << "changed at " << at;
    folder.store(key, "label", payload);
    fs::resize_file(file(), at);
    EXPECT_EQ(folder.load(key), std::nullopt) << "cut at " << at;
  }
}

TEST_F(Folder, AWriterThatIsKilledLeavesTheEarlierEntry) {
  folder.store(key, "label", payload);
  // The system kills a process that writes past its limit.
  const auto die_half_way = [&] {
    const rlimit none{0, 0};
    const rlimit half{5000, 5000};
    setrlimit(RLIMIT_CORE, &none);
    setrlimit(RLIMIT_FSIZE, &half);
    std::signal(SIGXFSZ, SIG_DFL);
    folder.store(key, "label", std::string(10000, 'x'));
  };
  EXPECT_EXIT(die_half_way(), ::testing::KilledBySignal(SIGXFSZ), "");
  EXPECT_EQ(folder.load(key), payload);
  EXPECT_EQ(std::ranges::count(folder.entries(), "", &CacheFolder::Entry::label), 1);
}

TEST_F(Folder, AnEntryUnderAnotherNameIsAMiss) {
  folder.store(key, "label", payload);
  const std::string other = fingerprint("other");
  fs::rename(file(), folder.path() / (other + ".loopcast"));
  EXPECT_EQ(folder.load(other), std::nullopt);
}

TEST_F(Folder, NothingIsLoadedFromWhereOthersCanWrite) {
  folder.store(key, "label", payload);
  for (const fs::path& opened : {file(), folder.path()}) {
    for (const fs::perms right : {fs::perms::group_write, fs::perms::others_write}) {
      fs::permissions(opened, right, fs::perm_options::add);
      EXPECT_EQ(folder.load(key), std::nullopt);
      EXPECT_EQ(folder.objection().starts_with("other users can write"), opened == folder.path());
      fs::permissions(opened, right, fs::perm_options::remove);
      EXPECT_EQ(folder.load(key), payload);
    }
  }
  const fs::path entry = file();
  fs::rename(entry, fs::path(place.path()) / "elsewhere");
  fs::create_symlink(fs::path(place.path()) / "elsewhere", entry);
  EXPECT_EQ(folder.load(key), std::nullopt);
}

TEST_F(Folder, APlaceThatCannotBeAFolderIsNoError) {
  std::ofstream(place.path() + "/new") << "a file";
  folder.store(key, "label", payload);
  EXPECT_EQ(folder.load(key), std::nullopt);
  EXPECT_THAT(folder.objection(), HasSubstr("Not a directory"));
}

TEST_F(Folder, StaysWithinItsLimitAndKeepsWhatIsUsedAndWhatIsNotItsOwn) {
  folder.store(key, "label", payload);
  std::ofstream(folder.path() / "notes.txt") << std::string(1 << 21, 'x');
  for (int k = 0; k < 100; ++k) {
    for (const CacheFolder::Entry& entry : folder.entries())
      fs::last_write_time(entry.file, entry.last_used - std::chrono::seconds(1));
    EXPECT_EQ(folder.load(key), payload);
    folder.store(fingerprint(std::to_string(k)), "filler", std::string(50000, 'x'));
    std::uintmax_t bytes = 0;
    for (const CacheFolder::Entry& entry : folder.entries()) bytes += entry.bytes;
    EXPECT_LE(bytes, folder.limit());
  }
  EXPECT_EQ(folder.load(fingerprint("0")), std::nullopt);
  EXPECT_NE(folder.load(fingerprint("99")), std::nullopt);
  EXPECT_TRUE(fs::exists(folder.path() / "notes.txt"));
}

TEST_F(Folder, AReaderAmongWritersGetsWholeEntries) {
  folder.store(key, "label", std::string(30000, 'a'));
  std::vector<std::jthread> writers;
  for (const char letter : {'b', 'c', 'd'}) {
    writers.emplace_back([own = folder, letter, this]() mutable {
      for (int k = 0; k < 100; ++k) own.store(key, "label", std::string(30000, letter));
    });
  }
  for (int k = 0; k < 300; ++k) {
    const std::string found = folder.load(key).value_or("?");
    ASSERT_EQ(found, std::string(30000, found[0]));
  }
}

}  // namespace
}  // namespace loopcast
