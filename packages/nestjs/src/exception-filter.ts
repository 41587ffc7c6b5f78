import { type ArgumentsHost, Catch, HttpException, Logger } from '@nestjs/common';
import { BaseExceptionFilter } from '@nestjs/core';
import { DecormError } from 'decorm';
import { disclosureOf } from 'decorm/internal';

const logger = new Logger('Decorm');

/**
 * Answers a DecormError with its status, its code and its field errors, and logs what a caller may not see. The module
 * installs it behind the app's own filters, so it needs naming only beside one that catches everything.
 *
 * @example
 * app.useGlobalFilters(new CatchEverything(), app.get(DecormExceptionFilter));
 */
@Catch(DecormError)
export class DecormExceptionFilter extends BaseExceptionFilter {
  override catch(error: DecormError, host: ArgumentsHost): void {
    const { status, detail, ...details } = disclosureOf(error, () => logger.error(error));
    const exception = new HttpException({ statusCode: status, message: detail, ...details }, status);
    // A GraphQL resolver has no response of its own to write to.
    if (host.getType() !== 'http') throw exception;
    super.catch(exception, host);
  }
}
