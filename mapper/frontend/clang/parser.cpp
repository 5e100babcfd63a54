#include "mapper/frontend/clang/parser.hpp"

#include <clang/AST/ASTConsumer.h>
#include <clang/AST/ASTContext.h>
#include <clang/Basic/DiagnosticIDs.h>
#include <clang/Frontend/CompilerInstance.h>
#include <clang/Frontend/FrontendAction.h>
#include <clang/Lex/PPCallbacks.h>
#include <clang/Lex/Preprocessor.h>
#include <clang/Lex/PreprocessorOptions.h>
#include <llvm/ADT/StringExtras.h>
#include <llvm/Support/VirtualFileSystem.h>

#include <exception>
#include <functional>
#include <stdexcept>

#include "mapper/frontend/clang/compiler.hpp"
#include "mapper/frontend/clang/tree.hpp"
#include "mapper/frontend/limits.hpp"
#include "support/lasting.hpp"
#include "support/refusal.hpp"
#include "support/room.hpp"

namespace loopcast {

using namespace frontend;

namespace {

class FirstError : public clang::DiagnosticConsumer {
 public:
  FirstError(std::string file, Language language) : file_(std::move(file)), language_(language) {}

  void HandleDiagnostic(clang::DiagnosticsEngine::Level level, const clang::Diagnostic& diagnostic) override {
    if (level < clang::DiagnosticsEngine::Error || !text_.empty()) return;
    llvm::SmallString<128> cause;
    diagnostic.FormatDiagnostic(cause);
    const bool has_place = diagnostic.hasSourceManager() && diagnostic.getLocation().isValid();
    const SourcePlace place =
        has_place ? place_of(diagnostic.getSourceManager(), diagnostic.getLocation()) : SourcePlace{file_};
    const bool is_of_preprocessor =
        diagnostic.getID() >= clang::diag::DIAG_START_LEX && diagnostic.getID() < clang::diag::DIAG_START_PARSE;
    if (language_ == Language::cxx && has_place && level == clang::DiagnosticsEngine::Error && !is_of_preprocessor) {
      faults.push_back({diagnostic.getLocation(), place, cause.str().str()});
    } else {
      record(place, cause.str().str(), remedy_for(cause));
    }
  }

  void record(const SourcePlace& place, const std::string& cause, const std::string& remedy) {
    if (text_.empty()) text_ = refusal_text(place, cause, remedy);
  }

  [[nodiscard]] const std::string& text() const { return text_; }

  bool is_for_lack_of_memory = false;
  std::vector<Fault> faults;

 private:
  [[nodiscard]] std::string remedy_for(llvm::StringRef cause) const {
    if (cause.contains("file not found")) return "check the name, or add its folder to the include folders (-I)";
    if (!cause.starts_with("cannot open file"))
      return std::string("correct the source: it must compile as ") + (language_ == Language::c ? "C11" : "C++20");
    return "an included file must be readable, and have at most " + std::to_string(max_source_bytes >> 20) + " MiB";
  }

  std::string file_;
  Language language_;
  std::string text_;
};

/// Ends the input once it passes a limit. Clang recurses within a statement, at most once for each token, so the
/// tokens of the statements that are open are bounded too.
class TokenLimit {
 public:
  TokenLimit(clang::Preprocessor& preprocessor, FirstError& error, int tokens_on_stack)
      : preprocessor_(&preprocessor), error_(&error), tokens_on_stack_(tokens_on_stack) {}

  void operator()(const clang::Token& token) {
    measure(token.getKind());
    if (++count_ > max_tokens) {
      stop(token, "the source expands to more than " + std::to_string(max_tokens) + " tokens",
           "put the nest in a file of its own, and use loops in place of nested macros");
    } else if (open_.tokens > max_statement_tokens) {
      stop(token, "this statement has more than " + std::to_string(max_statement_tokens) + " tokens",
           "split it into several, or use a loop");
    } else if (open_.tokens > tokens_on_stack_) {
      error_->is_for_lack_of_memory |= error_->text().empty();
      stop(token, "there is not enough memory to read so long a statement", "raise the limit (ulimit -v), or split it");
    }
  }

 private:
  struct Open {
    int tokens = 0;
    int parentheses = 0;
    bool is_list = false;  ///< of initialisers or enumerators, which commas part
  };

  void measure(clang::tok::TokenKind kind) {
    namespace tok = clang::tok;
    const Open outer = blocks_.empty() ? Open{} : blocks_.back();
    const bool has_ended =
        previous_ == tok::semi || previous_ == tok::r_brace || (previous_ == tok::comma && outer.is_list);
    if (has_ended && kind != tok::kw_else && open_.parentheses == outer.parentheses) open_ = outer;
    ++open_.tokens;
    if (kind == tok::l_paren) ++open_.parentheses;
    if (kind == tok::r_paren) --open_.parentheses;
    if (kind == tok::l_brace) {
      open_.is_list |= previous_ == tok::equal || previous_ == tok::identifier || previous_ == tok::kw_enum;
      blocks_.push_back(open_);
    }
    if (kind == tok::r_brace && !blocks_.empty()) blocks_.pop_back();
    previous_ = kind;
  }

  void stop(const clang::Token& token, const std::string& cause, const std::string& remedy) {
    error_->record(place_of(preprocessor_->getSourceManager(), token.getLocation()), cause, remedy);
    // The watcher is shown the parser's own token, and has no other way to stop it.
    const_cast<clang::Token&>(token).setKind(clang::tok::eof);
  }

  clang::Preprocessor* preprocessor_;
  FirstError* error_;
  int tokens_on_stack_;
  int count_ = 0;
  Open open_;
  std::vector<Open> blocks_;  ///< as it was at each open brace
  clang::tok::TokenKind previous_ = clang::tok::semi;
};

/// Bounds the work that the parser never sees: directives, arguments of macros, and macros that come to nothing.
class ExpansionLimit : public clang::PPCallbacks {
 public:
  ExpansionLimit(clang::Preprocessor& preprocessor, FirstError& error) : preprocessor_(preprocessor), error_(error) {}

  void MacroExpands(const clang::Token& name, const clang::MacroDefinition& definition, clang::SourceRange,
                    const clang::MacroArgs*) override {
    const clang::MacroInfo& macro = *definition.getMacroInfo();
    const auto is_parameter = [&](const clang::Token& token) {
      return macro.getParameterNum(token.getIdentifierInfo()) >= 0;
    };
    copies_ = std::max<std::int64_t>(copies_, llvm::count_if(macro.tokens(), is_parameter));
    charge(name, 1);
  }

  /// Takes every token that is read, for whatever purpose. Returns whether it goes to the parser.
  bool watch(const clang::Token& token) {
    const bool is_parsed = std::exchange(parsed_, preprocessor_.getTokenCount()) != preprocessor_.getTokenCount();
    if (is_parsed) pending_ = copies_ = 0;
    // Pasting makes long tokens, and # takes time in the square of their length.
    const std::int64_t length = is_parsed || token.isAnnotation() ? 0 : token.getLength();
    charge(token, 1 + (length * length / 10'000));
    if (nothing_ != nullptr && !is_parsed) erase(token);
    return is_parsed;
  }

 private:
  static void blank(const clang::Token& token) {
    const_cast<clang::Token&>(token).setKind(clang::tok::semi);
    const_cast<clang::Token&>(token).setIdentifierInfo(nullptr);
  }

  /// Makes a token of a directive meaningless, and one of an argument vanish when the macro around it expands.
  void erase(const clang::Token& token) const {
    if (token.isAnnotation() || token.isOneOf(clang::tok::eof, clang::tok::eod)) return;
    auto& changed = const_cast<clang::Token&>(token);
    changed.setKind(clang::tok::identifier);
    changed.setIdentifierInfo(nothing_);
    changed.setLength(nothing_->getLength());
    changed.clearFlag(clang::Token::DisableExpand);
  }

  void charge(const clang::Token& token, std::int64_t weight) {
    count_ += weight;
    pending_ += weight;
    // An argument is copied to all its uses at one stroke, so those count in advance.
    if (nothing_ != nullptr || count_ + (pending_ * copies_) <= max_preprocessor_tokens) return;
    error_.record(place_of(preprocessor_.getSourceManager(), token.getLocation()),
                  "macros and includes take more than " + std::to_string(max_preprocessor_tokens) + " tokens",
                  "put the nest in a file of its own, and use loops in place of nested macros");
    // Nothing interrupts the preprocessor, but it soon runs dry once no macro holds a name.
    for (const auto& entry : preprocessor_.macros(false)) {
      if (const clang::MacroInfo* macro = preprocessor_.getMacroInfo(entry.first))
        llvm::for_each(macro->tokens(), blank);
    }
    nothing_ = preprocessor_.getIdentifierInfo("__loopcast_nothing");
    preprocessor_.appendDefMacroDirective(nothing_, preprocessor_.AllocateMacroInfo(token.getLocation()));
  }

  clang::Preprocessor& preprocessor_;
  FirstError& error_;
  unsigned parsed_ = 0;
  std::int64_t count_ = 0;
  std::int64_t pending_ = 0;                  ///< tokens since the parser's last
  std::int64_t copies_ = 0;                   ///< the most uses of parameters in a macro that was expanded since then
  clang::IdentifierInfo* nothing_ = nullptr;  ///< an empty macro, once the limit is passed
};

/// `names` may be null.
void watch_tokens(clang::Preprocessor& preprocessor, FirstError& error, int tokens_on_stack, Names* names) {
  auto expansions = std::make_unique<ExpansionLimit>(preprocessor, error);
  preprocessor.setPreprocessToken(true);
  preprocessor.setTokenWatcher([all = expansions.get(), parsed = TokenLimit(preprocessor, error, tokens_on_stack),
                                names](const clang::Token& token) mutable {
    if (!all->watch(token)) return;
    parsed(token);
    if (names != nullptr && token.is(clang::tok::identifier))
      names->emplace(token.getIdentifierInfo(), token.getLocation());
  });
  preprocessor.addPPCallbacks(std::move(expansions));
}

/// The disk, on which a file past the limit cannot be opened.
class Disk : public llvm::vfs::ProxyFileSystem {
 public:
  Disk() : ProxyFileSystem(llvm::vfs::createPhysicalFileSystem()) {}

  llvm::ErrorOr<std::unique_ptr<llvm::vfs::File>> openFileForRead(const llvm::Twine& path) override {
    const llvm::ErrorOr<llvm::vfs::Status> found = status(path);
    if (found && found->getSize() > max_source_bytes) return std::make_error_code(std::errc::file_too_large);
    return ProxyFileSystem::openFileForRead(path);
  }
};

class ParseOnly : public clang::ASTFrontendAction {
  std::unique_ptr<clang::ASTConsumer> CreateASTConsumer(clang::CompilerInstance&, llvm::StringRef) override {
    return std::make_unique<clang::ASTConsumer>();
  }
};

llvm::IntrusiveRefCntPtr<llvm::vfs::FileSystem> file_system(const Invocation& invocation, bool with_disk) {
  auto memory = llvm::makeIntrusiveRefCnt<llvm::vfs::InMemoryFileSystem>();
  llvm::IntrusiveRefCntPtr<llvm::vfs::FileSystem> all = memory;
  std::ignore = memory->setCurrentWorkingDirectory("/");  // cannot fail in memory
  if (with_disk) {
    auto overlay = llvm::makeIntrusiveRefCnt<llvm::vfs::OverlayFileSystem>(llvm::makeIntrusiveRefCnt<Disk>());
    overlay->pushOverlay(memory);
    all = overlay;
  }
  for (const auto& [path, text] : invocation.files)
    memory->addFile(path, 0, llvm::MemoryBuffer::getMemBuffer(text, path));
  return all;
}

class BranchRecorder : public clang::PPCallbacks {
 public:
  BranchRecorder(const clang::SourceManager& sources, Branches& branches) : sources_(sources), branches_(branches) {}

  void SourceRangeSkipped(clang::SourceRange range, clang::SourceLocation) override { record(range.getEnd(), false); }
  void Endif(clang::SourceLocation, clang::SourceLocation start) override { record(start, true); }

 private:
  void record(clang::SourceLocation location, bool is_condition) {
    if (sources_.isInSystemHeader(location)) return;
    const SourcePlace place = place_of(sources_, location);
    branches_.emplace_back(place.file, place.line, is_condition);
  }

  const clang::SourceManager& sources_;
  Branches& branches_;
};

/// Parses, calls `use` while the tree lives, and returns the first error or nothing.
std::string run_on_this_stack(const Invocation& invocation, bool with_disk, const Use& use, int tokens_on_stack) {
  FirstError error(invocation.arguments.back(), invocation.language);
  clang::CompilerInstance compiler;
  set_up(compiler, invocation.arguments, file_system(invocation, with_disk), error);
  if (!error.text().empty()) return error.text();
  compiler.getPreprocessorOpts().DisablePragmaDebugCrash = true;
  ParseOnly action;
  if (!compiler.createTarget() || !action.BeginSourceFile(compiler, compiler.getFrontendOpts().Inputs[0])) {
    error.record({invocation.arguments.back()}, "Clang cannot open the source", "give it the name of a file");
    return error.text();
  }
  Names names;
  watch_tokens(compiler.getPreprocessor(), error, tokens_on_stack,
               invocation.language == Language::cxx ? &names : nullptr);
  Branches branches;
  compiler.getPreprocessor().addPPCallbacks(std::make_unique<BranchRecorder>(compiler.getSourceManager(), branches));
  llvm::consumeError(action.Execute());
  std::exception_ptr failure;
  try {
    use({compiler.getASTContext(), error.text().empty(), branches, error.faults, names});
  } catch (...) {
    failure = std::current_exception();
  }
  action.EndSourceFile();
  if (failure) std::rethrow_exception(failure);
  if (error.is_for_lack_of_memory) throw std::runtime_error(error.text());
  return error.text();
}

}  // namespace

std::string run_clang(const Invocation& invocation, bool with_disk, const Use& use) {
  constexpr std::size_t bytes_for_a_token = 16 << 10;
  constexpr std::size_t least_stack = 8 << 20;
  const UseOfStatics<Parse> statics("read a nest");
  std::string error;
  run_on_stack(least_stack, bytes_for_a_token * max_statement_tokens, [&](std::size_t bytes) {
    error = run_on_this_stack(invocation, with_disk, use, static_cast<int>(bytes / bytes_for_a_token));
  });
  return error;
}

}  // namespace loopcast
