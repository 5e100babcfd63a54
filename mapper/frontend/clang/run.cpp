// Runs Clang's parser in this process, on files in memory, with its messages kept from the terminal.

#include <clang/AST/ASTConsumer.h>
#include <clang/AST/ASTContext.h>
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

#include "mapper/frontend/clang/invocation.hpp"
#include "mapper/frontend/clang/tree.hpp"
#include "mapper/frontend/limits.hpp"
#include "mapper/frontend/routine.hpp"
#include "support/lasting.hpp"
#include "support/refusal.hpp"
#include "support/room.hpp"
#include "support/spelling.hpp"

namespace loopcast {

using namespace frontend;

namespace {

class FirstError : public clang::DiagnosticConsumer {
 public:
  explicit FirstError(std::string file) : file_(std::move(file)) {}

  void HandleDiagnostic(clang::DiagnosticsEngine::Level level, const clang::Diagnostic& diagnostic) override {
    if (level < clang::DiagnosticsEngine::Error || !text_.empty()) return;
    llvm::SmallString<128> cause;
    diagnostic.FormatDiagnostic(cause);
    const bool has_place = diagnostic.hasSourceManager() && diagnostic.getLocation().isValid();
    record(has_place ? place_of(diagnostic.getSourceManager(), diagnostic.getLocation()) : SourcePlace{file_},
           cause.str().str(), remedy_for(cause));
  }

  void record(const SourcePlace& place, const std::string& cause, const std::string& remedy) {
    if (text_.empty()) text_ = refusal_text(place, cause, remedy);
  }

  [[nodiscard]] const std::string& text() const { return text_; }

  bool is_for_lack_of_memory = false;

 private:
  static std::string remedy_for(llvm::StringRef cause) {
    if (cause.contains("file not found")) return "check the name, or add its folder to the include folders (-I)";
    if (!cause.starts_with("cannot open file")) return "correct the source: it must compile as C11";
    return "an included file must be readable, and have at most " + std::to_string(max_source_bytes >> 20) + " MiB";
  }

  std::string file_;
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

void impose_limits(clang::Preprocessor& preprocessor, FirstError& error, int tokens_on_stack) {
  auto expansions = std::make_unique<ExpansionLimit>(preprocessor, error);
  preprocessor.setPreprocessToken(true);
  preprocessor.setTokenWatcher([all = expansions.get(), parsed = TokenLimit(preprocessor, error, tokens_on_stack)](
                                   const clang::Token& token) mutable {
    if (all->watch(token)) parsed(token);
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

/// Outside the system's headers: the file and line of each #if (true), and of each end of skipped text (false).
using Branches = std::vector<std::tuple<std::string, int, bool>>;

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

struct Parse {
  clang::CompilerInstance& compiler;
  bool is_valid;
  const Branches& branches;
};

using Use = std::function<void(const Parse&)>;

/// Parses, calls `use` while the tree lives, and returns the first error or nothing.
std::string run_on_this_stack(const Invocation& invocation, bool with_disk, const Use& use, int tokens_on_stack) {
  FirstError error(invocation.arguments.back());
  clang::CompilerInstance compiler;
  compiler.createDiagnostics(&error, false);
  std::vector<const char*> arguments;
  for (const std::string& argument : invocation.arguments) arguments.push_back(argument.c_str());
  clang::CompilerInvocation::CreateFromArgs(compiler.getInvocation(), arguments, compiler.getDiagnostics());
  if (!error.text().empty()) return error.text();
  compiler.getPreprocessorOpts().DisablePragmaDebugCrash = true;
  compiler.createDiagnostics(&error, false);  // again, now with the options
  compiler.createFileManager(file_system(invocation, with_disk));
  ParseOnly action;
  if (!compiler.createTarget() || !action.BeginSourceFile(compiler, compiler.getFrontendOpts().Inputs[0])) {
    error.record({invocation.arguments.back()}, "Clang cannot open the source", "give it the name of a file");
    return error.text();
  }
  impose_limits(compiler.getPreprocessor(), error, tokens_on_stack);
  Branches branches;
  compiler.getPreprocessor().addPPCallbacks(std::make_unique<BranchRecorder>(compiler.getSourceManager(), branches));
  llvm::consumeError(action.Execute());
  std::exception_ptr failure;
  try {
    use({compiler, error.text().empty(), branches});
  } catch (...) {
    failure = std::current_exception();
  }
  action.EndSourceFile();
  if (failure) std::rethrow_exception(failure);
  if (error.is_for_lack_of_memory) throw std::runtime_error(error.text());
  return error.text();
}

/// The same on a stack with room for the longest statement, whatever the caller's has.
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

using Functions = std::vector<const clang::FunctionDecl*>;

/// Those that none of the others calls.
Functions uncalled(const std::map<int, Functions>& groups) {
  Functions all;
  for (const auto& group : groups) llvm::append_range(all, group.second);
  for (const clang::FunctionDecl* caller : Functions(all)) {
    for (std::vector<const clang::Stmt*> open{caller->getBody()}; !open.empty();) {
      const clang::Stmt* code = open.back();
      open.pop_back();
      if (code == nullptr) continue;
      llvm::append_range(open, code->children());
      const auto* call = llvm::dyn_cast<clang::CallExpr>(code);
      const clang::FunctionDecl* callee = call != nullptr ? call->getDirectCallee() : nullptr;
      if (callee != nullptr && callee->getDefinition() != caller) std::erase(all, callee->getDefinition());
    }
  }
  return all;
}

/// The function of the wanted name, or else the only one that looks most like a nest.
const clang::FunctionDecl& find_nest(clang::ASTContext& context, const Source& source) {
  std::map<int, Functions> by_likeness;
  std::vector<std::string> names;
  bool has_main = false;
  for (const clang::Decl* declared : context.getTranslationUnitDecl()->decls()) {
    const auto* function = llvm::dyn_cast<clang::FunctionDecl>(declared);
    if (function == nullptr || !function->doesThisDeclarationHaveABody() ||
        context.getSourceManager().isInSystemHeader(function->getLocation())) {
      continue;
    }
    if (function->getNameAsString() == source.function) return *function;
    has_main |= function->isMain();
    if (function->isMain()) continue;
    const bool takes_array =
        llvm::any_of(function->parameters(), [](const auto* each) { return each->getType()->isPointerType(); });
    by_likeness[(takes_array ? 2 : 0) + (function->getReturnType()->isVoidType() ? 1 : 0)].push_back(function);
    names.push_back(function->getNameAsString());
  }
  if (names.empty() && has_main) {
    reject({source.file}, "the source has only main",
           "move its loops into a function of their own, or run all of it with --function main");
  }
  if (names.empty())
    reject({source.file}, "the source defines no function", "write the nest as a void function of its arrays");
  const std::string list = llvm::join(names, ", ");
  if (!source.function.empty()) {
    reject({source.file}, "there is no function " + source.function + suggestion(source.function, names),
           "choose one of " + list);
  }
  Functions best = by_likeness.rbegin()->second;
  // A helper is no rival of its caller.
  if (const Functions roots = uncalled(by_likeness); best.size() > 1 && roots.size() == 1) best = roots;
  if (best.size() > 1) reject({source.file}, "several functions could be the nest", "name one (--function) of " + list);
  return *best[0];
}

/// A source with the files that it includes.
struct Reading {
  Source source;
  bool compiles = true;
  bool has_built_in_header = false;
  Branches branches{};
};

Reading read_includes(Source source, Headers headers) {
  const Invocation invocation = invocation_of(source, headers == Headers::of_system);
  Reading reading{std::move(source)};
  if (invocation.files.at(invocation.arguments.back()).find("include") == std::string::npos) return reading;
  bool has_met_utf16 = false;
  const auto keep_files = [&](const Parse& parse) {
    const clang::SourceManager& sources = parse.compiler.getSourceManager();
    for (auto file = sources.fileinfo_begin(); file != sources.fileinfo_end(); ++file) {
      const std::string path = file->first.getName().str();
      const std::optional<llvm::StringRef> text = file->second->getBufferDataIfLoaded();
      if (!text) continue;
      reading.has_built_in_header |= path.starts_with(built_in_folder);
      if (invocation.files.contains(path)) continue;
      reading.source.files[path] = text->str();
      has_met_utf16 |= text->contains('\0');
    }
    reading.branches = parse.branches;
  };
  const std::string error = run_clang(invocation, true, keep_files);
  // A later run, without the disk, could only say that the file is missing.
  if (error.find("error: cannot open file") != std::string::npos) throw Refusal(error);
  reading.compiles = error.empty();
  // Clang cannot read such a file from the disk. The next run gets it decoded, and finds what it includes in turn.
  return has_met_utf16 ? read_includes(std::move(reading.source), headers) : reading;
}

/// Parses, and calls `use` with the function that the source means.
void with_entry(const Source& source, const std::function<void(clang::ASTContext&, const clang::FunctionDecl&)>& use) {
  const Invocation invocation = invocation_of(seal(source));
  const std::string error = run_clang(invocation, false, [&](const Parse& parse) {
    clang::ASTContext& context = parse.compiler.getASTContext();
    if (parse.is_valid) use(context, find_nest(context, source));
  });
  if (error.empty()) return;
  if (llvm::StringRef(invocation.files.at(invocation.arguments.back())).rtrim('\0').contains('\0'))
    reject({source.file}, "the file is not text in UTF-8, UTF-16 or Latin-1", "name a C file, saved as UTF-8");
  throw Refusal(error);
}

}  // namespace

Source seal(Source source, Headers headers) {
  if (source.is_sealed) return source;
  // The built-in headers are quicker to read and need no sending, so the system's come in only where they matter. A
  // macro that only they define, such as PATH_MAX, is no error in an #if, but it shows in the branches taken.
  Reading reading = read_includes(std::move(source), headers);
  if (headers == Headers::built_in_if_enough &&
      (!reading.compiles || (reading.has_built_in_header && !reading.branches.empty()))) {
    Reading full = read_includes(reading.source, Headers::of_system);
    if (!reading.compiles || (full.compiles && full.branches != reading.branches)) reading = std::move(full);
  }
  reading.source.is_sealed = true;
  return std::move(reading.source);
}

Syntax frontend::parse(const Source& source) {
  Syntax syntax;
  with_entry(source,
             [&](clang::ASTContext& context, const clang::FunctionDecl& entry) { syntax = translate(context, entry); });
  return syntax;
}

control::Routine frontend::parse_routine(const Source& source, FloatMode mode) {
  control::Routine routine;
  with_entry(source, [&](clang::ASTContext& context, const clang::FunctionDecl& entry) {
    routine = translate_routine(context, entry, mode);
  });
  return routine;
}

}  // namespace loopcast
