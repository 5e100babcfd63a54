#pragma once

#include <condition_variable>
#include <mutex>
#include <string>
#include <thread>

namespace loopcast::command {

/// While it lives, one line on the standard error says what the command is doing, and since when. The line appears
/// only after a moment, and only on a terminal, so logs stay clean. LOOPCAST_PROGRESS=0 or 1 overrules the latter.
/// Nothing else may be printed meanwhile.
class Progress {
 public:
  /// Of the ranks of a run, only one `speaks`.
  explicit Progress(std::string activity, bool speaks = true);
  ~Progress();
  Progress(const Progress&) = delete;
  Progress& operator=(const Progress&) = delete;

  void show(std::string activity);

 private:
  void keep_drawing();

  std::mutex mutex_;
  std::condition_variable wake_;
  std::string activity_;
  bool is_over_ = false;
  std::thread thread_;
};

}  // namespace loopcast::command
